# One wheel's motor loses this share of its torque, by default all, from a time in the episode's first third.
wheel_off: null
