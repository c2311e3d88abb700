# @package _global_
# MuJoCo's HalfCheetah, on which the four agents can be checked against published scores. It needs the mujoco extra.
defaults: [gym, _self_]

env:
  name: halfcheetah
  id: HalfCheetah-v5

tuning: {cases: [halfcheetah, gym]}  # those of a recipe's cases that apply
