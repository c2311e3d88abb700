# @package _global_
# With and without the modal states. Only a flexible model has them.
defaults:
  - _study
  - _self_
  - override /env: flexible

hydra:
  sweeper:
    params:
      observation: quaternion,full
      seed: 0,1,2
