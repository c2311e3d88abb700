# @package _global_
# The LM50 small satellite slews under impulsive control.
defaults: [_precision, _self_]

env:
  name: lm50
  task: slew
  gym_id: adr/LM50-v0
  default_observation: quaternion
  spacecraft:  # The satellite, with the keys of a spacecraft file.
    inertia: [0.872, 0.115, 0.797]
    max_torque: 0.5
    episode_duration: 43.75
    requirement: {angle_deg: 0.25, rate_deg_s: 0.3}  # the rate only scales the features
  coast_steps: 20  # [1/240 s] The coast after each step of torque.
  abort_rate_rad_s: 0.5  # An episode ends above this rate.
  pd:  # The gains of policy=pd, each for the light axis and for the heavy ones.
    {braking: [0.5, 0.7], slope: [0.8, 0.8], top_rate: [1.5, 1.5], rate_gain: [1.5, 2.0], decoupling: [0.5, 0.5],
     mode_stiffness: [0, 0], mode_damping: [0, 0]}

tuning: {cases: [lm50, precision]}  # those of a recipe's cases that apply
