# @package _global_
# Shared by the fine-pointing tasks.
defaults: [_attitude, _self_]

reward:
  name: ${recipe:published}
  published: ${recipe:1.0}  # weight of the source's reward
  closeness: ${recipe:0.0}  # weight of ours: 0 at 180°, 1 on target, logarithmic down to floor_deg
  floor_deg: ${recipe:0.02}
  effort: ${recipe:0.0}     # on the squared action
  overspeed: ${recipe:0.0}  # on rates above half of the one that terminates

