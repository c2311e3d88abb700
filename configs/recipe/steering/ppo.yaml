# @package recipes.steering
steps: 6000000
learning_us: 12  # roughly what learning from one step costs. A spacecraft that is slow to simulate gets fewer steps
collection: {envs: 512, rollout: 8}
evaluation: {every: 800000}
agent:
  actor_widths: [64, 64]
  critic_widths: [64, 64]
  gamma: 1.0
  reward_scale: 3.0
  learning_rate: 2e-3
  final_learning_rate: 5e-5
  batch_size: 512
  epochs: 4
  gae_lambda: 0.7
  initial_std: 0.12
  final_std: 0.05
  critic_steps: 40000
