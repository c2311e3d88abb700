# @package _global_
# Shared by the attitude tasks. The magnitudes are Envisat's; those with units scale with the spacecraft.
defaults: [/open_reward, _self_]

env:
  magnitudes:  # The default size of each perturbation.
    inertia_scaling: 0.006
    inertia_rotation: 0.19
    gyro_noise: 0.057
    gyro_bias: 0.01
    gyro_drift: 0.057
    torque_misalignment: 10
    torque_scaling: 0.03
    torque_noise: 6
    disturbance: 0.04
    attitude_noise: 0.01
    delay: 1
    tumble: 0.5
  robustness: [inertia_scaling, inertia_rotation, gyro_noise, gyro_bias, gyro_drift,  # The perturbations of suite=robustness.
               torque_misalignment, torque_scaling, torque_noise, disturbance]
