# @package _global_
# A search over PPO's hyperparameters. It takes the keys of sweep=custom.
defaults:
  - _shared
  - _self_
  - override /agent: ppo
hydra:
  sweeper:
    params:
      agent.gamma: interval(${swept:ppo_gamma})
      agent.initial_std: tag(log,interval(0.1,1.5))
      agent.clip: interval(0.1,0.4)
      agent.epochs: range(2,21)
      agent.gae_lambda: interval(0.7,1.0)
      agent.max_grad_norm: tag(log,interval(0.1,5.0))
      agent.value_weight: interval(0.1,1.0)
      agent.target_kl: choice('null',0.01,0.03,0.1)
      collection.rollout: choice(${swept:rollouts})
