# @package _global_
# The landing thesis's hyperparameter table.
defaults:
  - _study
  - _self_
  - override /agent: ppo
  - override /env: landing_3dof

steps: 2000000
agent: {learning_rate: 3e-4, final_learning_rate: null, gamma: 0.95, entropy_weight: 0.015, clip: 0.2}

hydra:
  sweeper:
    params:
      ++agent: >-
        {gamma:0.95},{learning_rate:3e-6},{learning_rate:3e-5},{learning_rate:3e-3},{learning_rate:3e-2},
        {gamma:0.91},{gamma:0.93},{gamma:0.97},{gamma:0.99},
        {entropy_weight:0.0},{entropy_weight:0.005},{entropy_weight:0.01},{entropy_weight:0.02},{entropy_weight:0.025},
        {clip:0.1,entropy_weight:0.025},{clip:0.15,entropy_weight:0.025},
        {clip:0.25,entropy_weight:0.025},{clip:0.3,entropy_weight:0.025},
        {gamma:0.99,entropy_weight:0.005}
      seed: 0,1,2,3,4
