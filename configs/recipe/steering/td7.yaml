# @package recipes.steering
steps: 2000000
learning_us: 60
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
  learning_rate: 1e-3
  updates_per_step: 0.02
  min_priority: 0.05
  exploration_noise: 0.1
  target_noise: 0.02
  target_noise_clip: 0.1
  saturation_weight: 0.1
  activation: relu
  embedding_size: 16
  encoder_widths: [64]
  encoder_rate_factor: 0.1
  target_interval: 25
  # Features that vanish at the target carry the distance in their size, which the norm would remove.
  normalise_entry: false
  checkpoints: false  # the worst return of many envs tells of the hardest start, not of the policy
  reset_weight: 0.5   # these three apply with checkpoints=true
  late_updates: 8000
  late_episodes: 1
reward: {chatter: 0.9}  # with no noise, this actor fits the critics' ripples
cases:
  flexible:
    reward: {chatter: 0.2}
    steps: 1000000
    evaluation: {every: 340000}
    agent:
      updates_per_step: 0.017
      critic_steps: 60000
      learning_rate: 2e-3
      encoder_rate_factor: 0.02
      reward_scale: 3.0
      min_priority: 0.15
      batch_size: 384
      exploration_noise: 0.2
  spacecraft:
    reward: {chatter: 0.05}
