# @package recipes.residual
steps: 1200000
learning_us: 60
evaluation: {every: 200000}
agent:
  updates_per_step: 0.017
  critic_steps: 60000
  learning_rate: 2e-3
  encoder_rate_factor: 0.02
  reward_scale: 5.0
  min_priority: 0.15
  action_gain: 3.0
  exploration_noise: 0.2
  target_noise: 0.04
