# @package _global_
# Attitude representations.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      observation: quaternion,euler,mrp
      seed: 0,1,2
