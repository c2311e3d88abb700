# @package _global_
# Land on Mars with five canted thrusters that burn fuel.
defaults: [landing, _self_]

env:
  name: landing_thrusters
  gym_id: adr/LandingThrusters-v0
  actuation: thrusters
  magnitudes: {thruster_weak: 0.25, thruster_off: 1.0}
  robustness: [mass_light, mass_heavy, gravity_low, gravity_high, thruster_weak, thruster_off]

tuning: {cases: [landing_thrusters, landing]}  # those of a recipe's cases that apply
