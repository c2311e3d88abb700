# @package _global_
# The four agents on HalfCheetah, each with its published settings.
defaults:
  - _study
  - _self_
  - override /env: halfcheetah
  - override /recipe: published

evaluation: {suite: none}

hydra:
  sweeper:
    params:
      agent: ppo,sac,td3,td7
      seed: 0,1,2
