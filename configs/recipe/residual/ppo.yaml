# @package recipes.residual
steps: 3000000
learning_us: 12
evaluation: {every: 500000}
agent: {gamma: 0.99, gae_lambda: 0.85, reward_scale: 5.0, initial_std: 0.25}
