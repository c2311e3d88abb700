# @package _global_
# The thesis's design: each of the four agents alone, and one change at a time.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      agent: ppo,sac,td3,td7
