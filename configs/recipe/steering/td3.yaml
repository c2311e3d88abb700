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
  exploration_noise: 0.1
  target_noise: 0.02
  target_noise_clip: 0.1
  saturation_weight: 0.1
reward: {chatter: 0.9}  # with no noise, this actor fits the critics' ripples
cases:
  flexible:
    reward: {chatter: 0.35}
  spacecraft:
    reward: {chatter: 0.05}
