# @package _global_
# Our settings: small networks, many envs and a falling learning rate.
recipe: fast
tuning:
  fast:
    all:
      collection: {envs: 256, rollout: 16, stagger: true}
      evaluation: {every: 250000, episodes: 64, select: ranking}
      steps: 1500000
      agent:
        gamma: 0.98
        learning_rate: 2e-3
        final_learning_rate: 5e-5
        anneal_steps: 1500000
        actor_widths: [64, 64]
        critic_widths: [64, 64]
        reward_scale: 0.1
        random_steps: 8000
        updates_per_step: 0.016
        buffer_size: 200000
        n_step: 6
        tau: 0.02
        saturation_weight: 0.1
    sac:
      agent: {temperature: 0.02, target_entropy: -2.0}
    td3:
      agent: {target_noise: 0.05, target_noise_clip: 0.1, exploration_noise: 0.15, tau: 0.04, updates_per_step: 0.024}
    td7:
      agent:
        activation: relu
        embedding_size: 16
        encoder_widths: [64]
        target_interval: 25
        encoder_rate_factor: 0.1
        target_noise: 0.05
        target_noise_clip: 0.1
        exploration_noise: 0.15
        updates_per_step: 0.01
        # Features that vanish at the target carry the distance in their size, which the norm would remove.
        normalise_entry: false
        checkpoints: false  # the worst return of many envs tells of the hardest start, not of the policy
        reset_weight: 0.5   # these three apply with checkpoints=true
        late_updates: 8000
        late_episodes: 1
    ppo: &ppo
      steps: 3000000
      collection: {envs: 512, rollout: 32}
      evaluation: {every: 250000}
      agent: &ppo_agent
        anneal_steps: 3000000
        learning_rate: 2e-3
        batch_size: 1024
        epochs: 4
        gae_lambda: 0.9
        initial_std: 0.5
    ppo_lstm:
      <<: *ppo
      agent:
        <<: *ppo_agent
        lstm: {size: 32, sequence_length: 16, skip: true}
    # The sweep presets' values. A fast run makes too few updates to learn at the published rates.
    swept_rollouts: 16,32,64,128
    swept_gamma: 0.95,0.99
    swept_learning_rate: 5e-4,5e-3
    swept_tau: 0.01,0.1
    swept_target_noise: 0.0,0.2
