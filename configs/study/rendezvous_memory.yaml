# @package _global_
# Recurrent against feed-forward. The raw observation keeps the spin hidden from both.
defaults:
  - _study
  - _self_
  - override /observation: raw
  - override /env: rendezvous

hydra:
  sweeper:
    params:
      agent: ppo,ppo_lstm
      seed: 0,1,2
