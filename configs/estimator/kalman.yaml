# Multiplicative extended Kalman filter. Every figure is relative to the spacecraft.
name: kalman
attitude_noise: 0.01   # assumed star tracker noise, of the pointing requirement
torque_noise: ${recipe:0.03} # unmodelled torque, of full scale
torque_error: ${recipe:0.15} # further unmodelled torque, of the command and its change
mode_noise: ${recipe:0.01}  # unmodelled modal forcing, of the effect of full torque
gyro_forgetting: 0.1   # weight of the newest residual in the gyro's variance
bias_walk: 0.02        # growth of the bias variance in a step, of the gyro's variance
