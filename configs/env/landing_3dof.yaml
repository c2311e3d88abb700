# @package _global_
# Land on Mars with three forces and no rotation.
defaults: [landing, _self_]

env:
  name: landing_3dof
  gym_id: adr/Landing3DOF-v0
  actuation: forces

reward:
  tilt: ${recipe:0.0}
  survival: ${recipe:0.0}
