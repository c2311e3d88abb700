# @package _global_
# Any Gymnasium task with bounded continuous actions: env=gym env.id=Pendulum-v1
env:
  name: gym
  task: external
  id: Pendulum-v1
  kwargs: {}       # for gymnasium.make: env.kwargs.g=3.7
  max_steps: 1000  # for a task with no time limit of its own
  gym_id: null
  default_observation: raw
  magnitudes: {}
  robustness: []

reward:
  name: published

tuning:
  fast:
    all:
      evaluation: {episodes: 10, final_episodes: 50}
    ppo: &ppo
      steps: 200000
      collection: {envs: 16, rollout: 128}
      evaluation: {every: 20000}
      agent:
        gamma: 0.95
        learning_rate: 7e-4  # ten epochs at the recipe's rate can undo a policy that has learned
        initial_std: 0.7
        batch_size: 256
        epochs: 10
        anneal_steps: 200000
        normalise_observations: true
    ppo_lstm: *ppo
    sac: &off_policy
      steps: 20000
      collection: {envs: 4, rollout: 2}
      evaluation: {every: 2000}
      agent: {updates_per_step: 0.5, n_step: 3, random_steps: 1000, anneal_steps: 20000}
    td3: *off_policy
    td7: *off_policy
