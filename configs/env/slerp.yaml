# @package _global_
# A 6U CubeSat tracks a constant turn.
defaults: [_precision, _self_]

env:
  name: slerp
  task: tracking
  gym_id: adr/Slerp-v0
  default_observation: dcm
  path: slerp
  reference_rate: true  # false hides it: the observation has 30 values instead of 36
  spacecraft:
    inertia: [0.025, 0.05, 0.065]
    max_torque: 0.005
    control_period: 0.2
    episode_duration: 100
    requirement: {angle_deg: 0.2, rate_deg_s: 0.3}  # these only scale the features and the sensor noise
  substeps: ${recipe:40}
  qrf: {attitude: 0.2, rate: [0.1, 0.2, 0.26]}

tuning: {cases: [slerp, precision]}  # those of a recipe's cases that apply
