# @package _global_
# The tracking paper's agents: with and without the reference rate and the LSTM.
defaults:
  - _study
  - _self_

hydra:
  sweeper:
    params:
      env: slerp,squad
      agent: ppo,ppo_lstm
      env.reference_rate: true,false
      seed: 0,1,2,3,4
