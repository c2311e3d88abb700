# @package _global_
# A 6U CubeSat tracks a curved path of attitudes.
defaults: [slerp, _self_]

env:
  name: squad
  gym_id: adr/Squad-v0
  path: squad
