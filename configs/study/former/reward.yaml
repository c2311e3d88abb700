# @package _global_
# study=reward for one that an earlier release began, and for agents with a law or a teacher.
defaults:
  - /study/_study
  - _self_
  - override /reward: shaped

hydra:
  sweeper:
    params:
      ++reward: >-
        {effort:0.5},{effort:0},{effort:0.1},{effort:1},{progress:0},{progress:0.5},{progress:2},
        {bonus_angle_deg:0},{bonus_angle_deg:0.5},{bonus_angle_deg:2},
        {base:symmetric},{base:quadratic,progress:0,bonus:0}
      seed: 0,1,2
