# @package _global_
# Envisat after capture, with four flexible modes.
defaults:
  - rigid
  - _self_

env:
  name: flexible
  gym_id: adr/Flexible-v0
  envisat: flexible

tuning: {cases: [flexible, rigid]}  # those of a recipe's cases that apply
