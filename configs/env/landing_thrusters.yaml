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
    ppo:  # it alone learns to steer for the target as well within a run
      steps: 8000000
      reward: {survival: 0.1, velocity: 0.03, miss: 0.5}
      agent: {anneal_steps: 8000000, gamma: 0.997, gae_lambda: 0.97}
