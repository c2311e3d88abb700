# @package recipes.direct
steps: 3000000
collection: {envs: 512, rollout: 32}
evaluation: {every: 250000}
agent:
  actor_widths: [64, 64]
  critic_widths: [64, 64]
  gamma: 0.98
  reward_scale: 0.1
  learning_rate: 2e-3
  final_learning_rate: 5e-5
  batch_size: 1024
  epochs: 4
  gae_lambda: 0.9
  initial_std: 0.5
cases:
  rigid:
    steps: 8000000
    collection: {rollout: 8}
    evaluation: {every: 750000}
    agent:
      batch_size: 512
      gae_lambda: 0.8
      initial_std: 0.2
      final_std: 0.03      # with more, no training episode meets the rate requirement
      learning_rate: 7e-4  # with so little noise, a longer step takes the policy far beyond the clip
  spacecraft:
    steps: 4000000
    learning_us: 12
    collection: {rollout: 32}
    evaluation: {every: 500000}
    agent:
      batch_size: 1024
      gae_lambda: 0.95
      initial_std: 0.15
      final_std: null
      learning_rate: 2e-3
  rendezvous:
    evaluation: {every: 500000}
  landing:
    steps: 4000000
    evaluation: {every: 500000}
    agent: {gae_lambda: 0.95}
  gym:
    steps: 200000
    collection: {envs: 16, rollout: 128}
    evaluation: {every: 20000}
    agent:
      gamma: 0.95
      learning_rate: 7e-4  # ten epochs at the usual rate can undo a policy that has learned
      initial_std: 0.7
      batch_size: 256
      epochs: 10
      normalise_observations: true
