# Multiplicative extended Kalman filter. Every figure is relative to the spacecraft.
name: kalman
attitude_noise: 0.01  # [of the requirement] The star tracker's noise that the filter assumes.
torque_noise: ${recipe:0.03}  # [full scale] The unmodelled torque.
torque_error: ${recipe:0.15}  # [share] Further unmodelled torque, in proportion to the command and its change.
mode_noise: ${recipe:0.01}  # [share] The unmodelled forcing of the modes, over the effect of full torque.
gyro_forgetting: 0.1  # The weight of the newest residual in the gyro's variance.
bias_walk: 0.02  # [share] The growth of the bias's variance in a step, over the gyro's variance.
