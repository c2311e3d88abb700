# @package _global_
# Shared by the fine-pointing tasks.
defaults: [_attitude, _self_]

reward:
  name: ${recipe:published}
  published: ${recipe:1.0}  # The weight of the source's reward.
  closeness: ${recipe:0.0}  # The weight of ours, which is 0 at 180° and 1 on target, and logarithmic in between.
  floor_deg: ${recipe:0.02}  # Closeness stops growing at this error.
  effort: ${recipe:0.0}  # The penalty on the squared action.
  overspeed: ${recipe:0.0}  # The penalty on rates above half of the one that ends an episode.

