# @package _global_
# Attitude representations.
defaults:
  - _study
  - _self_

# Angles and MRP are unscaled, so the agent must standardise its inputs for the three to meet on equal terms.
tuning:
  fast:
    all:
      agent: {normalise_observations: true}

hydra:
  sweeper:
    params:
      observation: quaternion,euler,mrp
      seed: 0,1,2
