# @package _global_
# Reach the capture point of a rotating target.
env:
  name: rendezvous
  task: rendezvous
  gym_id: adr/Rendezvous-v0
  default_observation: raw
  magnitudes: {}
  robustness: []
  step_s: 1.0
  actuation_s: 0.5
  episode_s: 60
  altitude_km: 800
  distance_m: 10
  keep_out_m: 5
  shrink_m_s: 0.5       # of the bound on the distance
  floor_m: 3            # where that bound stops; 3 m at least
  start_spread: 1.0     # 0: the nominal start
  spin_deg_s: null      # a fixed spin about z. null: random
  target_inertia: null  # three principal moments. null: the chaser's
  terminate: true

reward:
  name: ${recipe:published}
  pointing: ${recipe:1.0}   # k_θ
  fuel: ${recipe:0.25}      # k_f
  collision: ${recipe:0.5}  # k_c
  success: ${recipe:8.0}    # k*
  graded: ${recipe:0.0}     # the bonus of the author's code, which uses 8
  approach: ${recipe:0.0}   # ours: closeness to the capture limits, until a collision
  alignment: ${recipe:0.0}  # ours: closeness to the corridor's axis, until a collision

tuning:
  published:
    all:
      collection: {episode_steps: 120}
      evaluation: {episodes: 50, final_episodes: 1000}
    ppo: &ppo
      steps: 9000000
      collection: {rollout: 4096}
      evaluation: {every: 4096}
      agent: &agent
        actor_widths: [64, 64, 64]
        critic_widths: [64, 64, 64]
        activation: tanh
        batch_size: 128
        clip: 0.25
        epochs: 40
        learning_rate: 2e-3
        final_learning_rate: 3e-5
        anneal_steps: 9000000
    ppo_lstm:
      <<: *ppo
      agent: {<<: *agent, learning_rate: 3e-4, clip: 0.2, epochs: 35}
  fast:
    all:
      observation: {name: scaled}
      reward: {name: approach, pointing: 0.3, fuel: 0.05, success: 1.0, approach: 1.0, alignment: 1.0}
      evaluation: {episodes: 500, final_episodes: 1000}
      agent: {reward_scale: 0.03}
    sac:
      reward: {success: 2.0}
      steps: 3000000
      agent:
        target_entropy: -3.5  # the capture limits leave little room for noise
        anneal_steps: 3000000
        buffer_size: 1000000
    ppo: &fast_ppo
      evaluation: {every: 500000}
    ppo_lstm: *fast_ppo
