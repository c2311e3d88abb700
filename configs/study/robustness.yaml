# @package _global_
# Methods for a wrong model: each curriculum, with and without critics that see the true state and model.
defaults:
  - _study
  - _self_
  - override /env: flexible

hydra:
  sweeper:
    params:
      agent: ppo,td7
      curriculum: none,ramp,adversary
      critic_observation: none,truth
      seed: 0,1,2
