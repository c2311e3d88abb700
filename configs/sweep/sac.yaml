# @package _global_
# A search over SAC's hyperparameters. It takes the keys of sweep=custom.
defaults:
  - _shared
  - _self_
  - override /agent: sac
hydra:
  sweeper:
    params:
      agent.exploration_noise: interval(0.0,0.4)
      agent.tau: tag(log,interval(${swept:tau}))
      agent.target_interval: choice(1,2,4,8)
      agent.n_step: range(1,13)
