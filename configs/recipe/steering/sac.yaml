# @package recipes.steering
steps: 2400000
learning_us: 40
collection: {envs: 512, rollout: 4}
evaluation: {every: 300000}
agent:
  actor_widths: [64, 64]
  critic_widths: [64, 64]
  gamma: 0.99
  n_step: 3
  final_learning_rate: 5e-5
  buffer_size: 300000
  random_steps: 20000
  action_gain: 6.0
  learning_rate: 2e-3
  reward_scale: 3.0
  batch_size: 512
  updates_per_step: 0.015
  tau: 0.02
  temperature: 0.002
  target_entropy: -1.6
  initial_std: 0.1  # with wider actions it would never arrive, and learn nothing
  random_scale: 0.2
