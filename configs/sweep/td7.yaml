# @package _global_
# A search over TD7's hyperparameters. It takes the keys of sweep=custom.
defaults:
  - _shared
  - _self_
  - override /agent: td7
hydra:
  sweeper:
    params:
      agent.exploration_noise: interval(0.0,0.4)
      agent.policy_delay: range(1,4)
      agent.target_noise: interval(${swept:target_noise})
      agent.target_noise_clip: interval(0.1,0.8)
      agent.checkpoints: choice(false,true)
      agent.reset_weight: interval(0.5,1.0)
      agent.late_episodes: choice(1,2,5,10,20)
      agent.embedding_size: choice(16,32,64,128,256,512)
      agent.encoder_widths: choice('[64]','[64,64]','[128,128]','[256,256]','[512,512]')
      agent.priority_exponent: interval(0.0,0.8)
      agent.target_interval: choice(25,50,100,250,500)
      agent.n_step: range(1,13)
