# @package _global_
defaults: [custom, _self_]
recipes:  # the ranges that `${swept:}` reads. Our recipes make too few updates to learn at the published rates
  fast:
    swept_rollouts: 8,16,32,64,128
    swept_gamma: 0.95,0.99
    swept_ppo_gamma: 0.95,1.0
    swept_learning_rate: 5e-4,5e-3
    swept_tau: 0.01,0.1
    swept_target_noise: 0.0,0.2
  published:
    swept_rollouts: 512,1024,2048,4096,8192
    swept_gamma: 0.95,0.9999
    swept_ppo_gamma: 0.95,0.9999
    swept_learning_rate: 5e-5,5e-3
    swept_tau: 0.001,0.1
    swept_target_noise: 0.0,0.4
hydra:
  sweeper:
    params:
      agent.activation: choice(elu,relu,sigmoid,tanh)
      agent.gamma: interval(${swept:gamma})
      agent.learning_rate: tag(log,interval(${swept:learning_rate}))
      agent.actor_widths: choice('[32,32]','[64,64]','[128,128]','[256,256]','[400,300]','[512,512]')
      agent.critic_widths: choice('[32,32]','[64,64]','[128,128]','[256,256]','[400,300]','[512,512]')
