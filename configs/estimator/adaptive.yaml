# A Kalman filter that survives a lost or frozen tracker, delay and a wrong model. kalman.yaml explains the shared keys.
defaults: [kalman, _self_]
name: adaptive
mode_noise: 0.1  # [share] The unmodelled forcing of the modes. A fifth of it applies under requirement.swing_deg.
torque_walk: 0.002  # [full scale] The growth of the unmodelled torque in a step.
frequency_error: 0.2  # [share] The error of the modes' frequencies that the filter assumes.
delay_error: 0.4  # [periods] The unknown delay that the filter assumes.
exact_repeat: true  # The filter's copy of the load guard starts from the first sample, as the real guard does.
