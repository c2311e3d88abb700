# @package _global_
defaults: [custom, _self_]
hydra:
  sweeper:
    params:
      agent.activation: choice(elu,relu,sigmoid,tanh)
      agent.gamma: interval(0.95,0.999)
      agent.learning_rate: tag(log,interval(5e-5,5e-3))
      agent.actor_widths: choice('[32,32]','[64,64]','[128,128]','[256,256]')
      agent.critic_widths: choice('[32,32]','[64,64]','[128,128]','[256,256]')
