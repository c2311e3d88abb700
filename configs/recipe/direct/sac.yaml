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
  updates_per_step: 0.016
  tau: 0.02
  temperature: 0.02
  target_entropy: -2.0
cases:
  rigid:
    steps: 2500000
    evaluation: {every: 225000}
    agent: {buffer_size: 500000, updates_per_step: 0.025}
  spacecraft:
    steps: 1000000
    learning_us: 25
    evaluation: {every: 125000}
    agent: {buffer_size: 200000, updates_per_step: 0.016}
  gym:
    steps: 20000
    collection: {envs: 4, rollout: 2}
    evaluation: {every: 2000}
    agent: {updates_per_step: 0.5, n_step: 3, random_steps: 1000}
  rendezvous:
    steps: 3000000
    agent:
      buffer_size: 1000000
      target_entropy: -3.5  # the capture limits leave little room for noise
  landing:
    steps: 2500000
    agent: {buffer_size: 1000000, target_entropy: -3.0}
