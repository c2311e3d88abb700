# @package _global_
# A search over TD3's hyperparameters. It takes the keys of sweep=custom.
defaults:
  - _shared
  - _self_
  - override /agent: td3
hydra:
  sweeper:
    params:
      agent.exploration_noise: interval(0.0,0.4)
      agent.tau: tag(log,interval(${swept:tau}))
      agent.policy_delay: range(1,4)
      agent.target_noise: interval(${swept:target_noise})
      agent.target_noise_clip: interval(0.1,0.8)
      agent.n_step: range(1,13)
