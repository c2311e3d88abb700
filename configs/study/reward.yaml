# @package _global_
# The thesis's reward coefficients, one at a time. It does not say which c_a and c_p it tried beside zero.
defaults:
  - _thesis
  - _self_
  - override /reward: shaped
  - override /recipe: direct

hydra:
  sweeper:
    params:
      ++reward: >-
        {effort:0.5},{effort:0},{effort:0.1},{effort:1},{progress:0},{progress:0.5},{progress:2},
        {bonus_angle_deg:0},{bonus_angle_deg:0.5},{bonus_angle_deg:2}
      seed: 0,1,2
