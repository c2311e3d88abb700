# @package recipes.direct
steps: 1500000
collection: {envs: 256, rollout: 16}
evaluation: {every: 250000}
agent:
  actor_widths: [64, 64]
  critic_widths: [64, 64]
  gamma: 0.98
  n_step: 6
  reward_scale: 0.1
  learning_rate: 2e-3
  final_learning_rate: 5e-5
  buffer_size: 200000
  random_steps: 8000
  updates_per_step: 0.01
  exploration_noise: 0.15
  target_noise: 0.05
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
cases:
  rigid:
    steps: 2000000
    evaluation: {every: 180000}
    agent: {buffer_size: 500000, updates_per_step: 0.02, min_priority: 0.05}
  flexible:  # with only recent data, the policy drifts to the edge of the requirement and rings the modes ever more
    agent:
      buffer_size: 2000000
      learning_rate: 1e-3
      final_learning_rate: 1e-5
      encoder_rate_factor: 0.3
      reward_scale: 0.3
      exploration_noise: 0.1
      min_priority: 1.0
      updates_per_step: 0.03
      target_interval: 50
  spacecraft:
    steps: 1000000
    learning_us: 25
    evaluation: {every: 125000}
    agent: {buffer_size: 200000, updates_per_step: 0.01, exploration_noise: 0.1, min_priority: 1.0}
  gym:
    steps: 20000
    collection: {envs: 4, rollout: 2}
    evaluation: {every: 2000}
    agent: {updates_per_step: 0.5, n_step: 3, random_steps: 1000}
