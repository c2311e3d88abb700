# A Kalman filter that survives a lost or frozen tracker, delay and a wrong model. kalman.yaml explains the shared keys.
defaults: [kalman, _self_]
name: adaptive
mode_noise: 0.1       # a fifth of it applies under requirement.swing_deg
torque_walk: 0.002    # growth of the unmodelled torque in a step, of full scale
frequency_error: 0.2  # assumed relative error of the modal frequencies
delay_error: 0.4      # assumed unknown delay, in control periods
