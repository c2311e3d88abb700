# @package recipes.published
steps: 3500000
collection: {rollout: 2048}
evaluation: {every: 10000}
cases:
  slerp:
    steps: 5000000
    collection: {envs: 16, rollout: 500}
    evaluation: {every: 40000}
    agent: {actor_widths: [64, 64], critic_widths: [64, 64], activation: leaky_relu, batch_size: 125}
  rendezvous:
    steps: 9000000
    collection: {rollout: 4096}
    evaluation: {every: 4096}
    agent:
      actor_widths: [64, 64, 64]
      critic_widths: [64, 64, 64]
      activation: tanh
      batch_size: 128
      clip: 0.25
      epochs: 40
      learning_rate: 2e-3
      final_learning_rate: 3e-5
  landing:
    steps: 45000000
    evaluation: {every: 100000}
    agent:
      actor_widths: [240, 150, 100]
      critic_widths: [240, 50, 10]
      entropy_weight: 0.005
      normalise_observations: true
  halfcheetah:  # as in Tianshou's MuJoCo benchmark
    steps: 307200
    collection: {envs: 8, rollout: 256}
    evaluation: {every: 30720}
    agent:
      actor_widths: [64, 64]
      critic_widths: [64, 64]
      activation: tanh
      initial_std: 0.61
      value_weight: 0.25
      normalise_observations: true
      final_learning_rate: 1e-9
      anneal_steps: 3000000
      reward_scale: 0.02  # ours: in place of the source's running scale of the returns
