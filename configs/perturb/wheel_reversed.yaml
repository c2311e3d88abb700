# One wheel's motor torque has the wrong sign, from the start.
wheel_reversed: null
