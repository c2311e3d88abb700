# @package _global_
# Land on Mars with direct forces and moments.
defaults: [/open_reward, _self_]

env:
  name: landing
  task: landing
  gym_id: adr/Landing-v0
  default_observation: raw
  actuation: direct  # direct gives forces and moments, forces gives only forces, and thrusters fires five of them.
  start_spread: 1.0  # [share] The width of the initial ranges, about their midpoints.
  burn_fuel: true  # Whether thrusters make the lander lighter.
  magnitudes: {mass_light: 500, mass_heavy: 500, gravity_low: 0.4, gravity_high: 0.4}  # The default size of each perturbation.
  robustness: [mass_light, mass_heavy, gravity_low, gravity_high]  # The perturbations of suite=robustness.
  pd: {proportional: [3, 3, 11, 14, 14], derivative: [-1, -1, -1, 14, 14]}  # The gains of policy=pd on the three velocities, the roll and the pitch.

reward:
  name: ${recipe:published}
  success: ${recipe:400.0}  # The bonus for a soft landing.
  crash: ${recipe:100.0}  # The penalty for any other end.
  distance: ${recipe:0.0012}  # The penalty on the distance from the target.
  effort: ${recipe:0.0001}  # The penalty on the commands.
  velocity: ${recipe:0.07}  # The penalty on the error from the reference velocity.
  tilt: ${recipe:0.5}  # The penalty on the tilt.
  survival: ${recipe:1.0}  # The pay for each step in flight.
  homing: ${recipe:1.0}  # [share] How much of the lateral reference velocity is asked for.
  miss: ${recipe:0.0}  # The penalty at the end for each metre from the target. It is not in the source.
  impact: ${recipe:0.0}  # The penalty at the end on the square root of the speed. It is not in the source.

tuning: {cases: [landing]}  # those of a recipe's cases that apply
