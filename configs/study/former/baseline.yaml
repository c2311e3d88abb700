# @package _global_
# study=baseline for one that an earlier release began, and for agents with a law or a teacher.
defaults:
  - /study/_study
  - _self_

hydra:
  sweeper:
    params:
      agent: ppo,sac,td3,td7
      seed: 0,1,2
