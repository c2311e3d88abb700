# @package _global_
# The four agents.
defaults:
  - _thesis
  - _self_
  - override /recipe: direct

hydra:
  sweeper:
    params:
      seed: 0,1,2
