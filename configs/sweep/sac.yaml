# @package _global_
defaults:
  - _shared
  - _self_
  - override /agent: sac
hydra:
  sweeper:
    params:
      agent.exploration_noise: interval(0.0,0.4)
      agent.tau: tag(log,interval(0.001,0.1))
      agent.target_interval: choice(1,2,4,8)
