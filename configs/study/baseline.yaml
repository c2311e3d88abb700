# @package _global_
# The four agents.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      agent: ppo,sac,td3,td7
      seed: 0,1,2
