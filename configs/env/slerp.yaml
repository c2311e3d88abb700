# @package _global_
# A 6U CubeSat tracks a constant turn.
defaults: [_precision, _self_]

env:
  name: slerp
  task: tracking
  gym_id: adr/Slerp-v0
  default_observation: dcm
  path: slerp  # slerp is a constant turn, and squad a curved path.
  reference_rate: true  # With false it is hidden, and the observation has 30 values instead of 36.
  spacecraft:  # The satellite, with the keys of a spacecraft file.
    inertia: [0.025, 0.05, 0.065]
    max_torque: 0.005
    control_period: 0.2
    episode_duration: 100
    requirement: {angle_deg: 0.2, rate_deg_s: 0.3}  # these only scale the features and the sensor noise
  substeps: ${recipe:40}  # RK4 steps in a control period.
  qrf: {attitude: 0.2, rate: [0.1, 0.2, 0.26]}  # The gains of policy=qrf.

tuning: {cases: [slerp, precision]}  # those of a recipe's cases that apply
