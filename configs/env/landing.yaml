# @package _global_
# Land on Mars with direct forces and moments.
defaults: [/open_reward, _self_]

env:
  name: landing
  task: landing
  gym_id: adr/Landing-v0
  default_observation: raw
  actuation: direct
  start_spread: 1.0  # of the initial ranges, about their midpoints
  burn_fuel: true    # thrusters only
  magnitudes: {mass_light: 500, mass_heavy: 500, gravity_low: 0.4, gravity_high: 0.4}
  robustness: [mass_light, mass_heavy, gravity_low, gravity_high]
  pd: {proportional: [3, 3, 11, 14, 14], derivative: [-1, -1, -1, 14, 14]}  # vx, vy, vz, roll, pitch

reward:
  name: ${recipe:published}
  success: ${recipe:400.0}
  crash: ${recipe:100.0}
  distance: ${recipe:0.0012}
  effort: ${recipe:0.0001}
  velocity: ${recipe:0.07}
  tilt: ${recipe:0.5}
  survival: ${recipe:1.0}
  homing: ${recipe:1.0}  # the share of the lateral reference velocity that is asked for
  miss: ${recipe:0.0}    # ours: at the end, for each metre from the target
  impact: ${recipe:0.0}  # ours: at the end, on the square root of the speed

tuning: {cases: [landing]}  # those of a recipe's cases that apply
