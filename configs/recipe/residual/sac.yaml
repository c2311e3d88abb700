# @package recipes.residual
steps: 900000
learning_us: 40
evaluation: {every: 150000}
agent: {reward_scale: 5.0, action_gain: 3.0, initial_std: 0.2, target_entropy: -1.0}
