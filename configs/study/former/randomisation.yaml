# @package _global_
# study=randomisation for one that an earlier release began, and for agents with a law or a teacher.
defaults:
  - /study/_study
  - _self_

hydra:
  sweeper:
    params:
      perturb: >-
        none,inertia_scaling,inertia_rotation,gyro_noise,gyro_bias,gyro_drift,
        torque_misalignment,torque_scaling,torque_noise,disturbance
      seed: 0,1,2
