# @package _global_
# Our settings: small networks, many envs and a falling learning rate.
recipe: fast
tuning:
  fast:
    all:
      collection: {envs: 64, rollout: 4, stagger: true}
      evaluation: {every: 25000, episodes: 64, select: ranking}
      steps: 250000
      agent:
        gamma: 0.98
        learning_rate: 2e-3
        final_learning_rate: 5e-5
        anneal_steps: 250000
        actor_widths: [64, 64]
        critic_widths: [64, 64]
        reward_scale: 0.1
        random_steps: 5000
        updates_per_step: 0.0625
        tau: 0.02
        saturation_weight: 0.1
    sac:
      agent: {temperature: 0.02}
    td3:
      agent: {target_noise: 0.1, target_noise_clip: 0.25, exploration_noise: 0.2, tau: 0.04}
    td7:
      collection: {envs: 8, rollout: 50, stagger: false}  # an assessment is one episode of every env
      agent:
        activation: relu
        embedding_size: 8
        encoder_widths: [32]
        target_interval: 40
        encoder_rate_factor: 0.1
        target_noise: 0.02
        target_noise_clip: 0.05
        exploration_noise: 0.1
        reward_scale: 0.5
        # Features that vanish at the target carry the distance in their size, which the norm would remove.
        normalise_entry: false
        reset_weight: 0.5
        late_updates: 12500  # late in the run, so that a lucky early record cannot keep the checkpoint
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
