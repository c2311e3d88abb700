# @package _global_
# Envisat after capture, as one rigid body.
defaults:
  - _attitude
  - /reward: recipe
  - _self_

env:
  name: rigid
  task: capture
  gym_id: adr/Rigid-v0
  default_observation: quaternion
  envisat: rigid  # The file in configs/envisat that env.spacecraft, env.pd, env.pd_tuned, env.guide and env.lqr change.
  substeps: null  # RK4 steps in a control period. With null, as many as the model needs, and two at least.
  ordinary_errors: {inertia: 0.05, frequency: 0.1, actuator: 0.1, delay: 0.2}  # Laws are tuned under these where a file states none. The delay is in periods.
  horizon: ${recipe:time_unit}  # The discount and the training episodes scale with the time_unit, or with the manoeuvre.
  magnitudes:
    wrong_model: 1
    random_delay: 1
    modal: 0.1
    tracker_freeze: 60
    bad_samples: 0.01
    thruster_off: 1
    thruster_weak: 0.5
    thruster_open: 1
    wheel_off: 1
    wheel_reversed: 1
  robustness: [inertia_scaling, inertia_rotation, gyro_noise, gyro_bias, gyro_drift,
               torque_misalignment, torque_scaling, torque_noise, disturbance, wrong_model]

tuning: {cases: [rigid]}  # those of a recipe's cases that apply
