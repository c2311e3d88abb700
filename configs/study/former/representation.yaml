# @package _global_
# study=representation for one that an earlier release began, and for agents with a law or a teacher.
defaults:
  - /study/_study
  - _self_
  - override /agent: ppo

# Angles and MRP are unscaled, so the agent must standardise its inputs for the three to meet on equal terms.
tuning:
  fast:
    ppo:
      agent: {normalise_observations: true, initial_std: 0.5}

hydra:
  sweeper:
    params:
      observation: quaternion,euler,mrp
      seed: 0,1,2
