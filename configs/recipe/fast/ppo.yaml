# @package recipes.fast
cases:
  landing_thrusters:  # PPO alone learns to steer for the target as well within a run
    steps: 18000000
    evaluation: {every: 1500000}
    reward: {survival: 0.1, velocity: 0.03, miss: 0.35}
    agent: {initial_std: 0.7, gamma: 0.997, gae_lambda: 0.97}
