# @package _global_
# Domain randomisation: train under each perturbation.
defaults:
  - _thesis
  - _self_
  - override /recipe: direct

hydra:
  sweeper:
    params:
      perturb: >-
        none,inertia_scaling,inertia_rotation,gyro_noise,gyro_bias,gyro_drift,
        torque_misalignment,torque_scaling,torque_noise,disturbance
      seed: 0,1,2
