# @package _global_
# With and without the modal states. Only a flexible model has them.
defaults:
  - _thesis
  - _self_
  - override /env: flexible
  - override /recipe: direct

hydra:
  sweeper:
    params:
      observation: quaternion,full
      seed: 0,1,2
