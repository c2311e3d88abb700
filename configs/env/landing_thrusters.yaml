# @package _global_
# Land on Mars with five canted thrusters that burn fuel.
defaults: [landing, _self_]

env:
  name: landing_thrusters
  gym_id: adr/LandingThrusters-v0
  actuation: thrusters
  magnitudes: {thruster_weak: 0.25, thruster_off: 1.0}
  robustness: [mass_light, mass_heavy, gravity_low, gravity_high, thruster_weak, thruster_off]

tuning:
  fast:
    all:
      reward: {homing: 0.0, miss: 0.0}
      agent: {buffer_size: 1000000}  # with only recent data, the critics forget the hardest starts
    ppo:  # it alone learns to steer for the target as well within a run
      steps: 18000000
      evaluation: {every: 1500000}
      reward: {survival: 0.1, velocity: 0.03, miss: 0.35}
      agent: {anneal_steps: 18000000, initial_std: 0.7, gamma: 0.997, gae_lambda: 0.97}
