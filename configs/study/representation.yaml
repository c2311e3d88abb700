# @package _global_
# Attitude representations.
defaults:
  - _thesis
  - _self_
  - override /recipe: direct

# Angles and MRP are unscaled, so PPO standardises its inputs for the three to meet on equal terms.
recipes:
  direct:
    agent: {normalise_observations: true}

hydra:
  sweeper:
    params:
      observation: quaternion,euler,mrp
      seed: 0,1,2
