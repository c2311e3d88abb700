# @package _global_
defaults: [custom, _self_]
hydra:
  sweeper:
    params:
      agent.activation: choice(elu,relu,sigmoid,tanh)
      agent.gamma: interval(${tuning.${recipe}.swept_gamma})
      agent.learning_rate: tag(log,interval(${tuning.${recipe}.swept_learning_rate}))
      agent.actor_widths: choice('[32,32]','[64,64]','[128,128]','[256,256]')
      agent.critic_widths: choice('[32,32]','[64,64]','[128,128]','[256,256]')
