# @package _global_
# The flexible Envisat, which must arrive with its vibration gone.
defaults:
  - flexible
  - _self_

env:
  name: quiet
  gym_id: adr/Quiet-v0
  envisat: quiet
