# @package recipes.taught
builds_on: steering
options: {observation: scaled}
steps: 600000
learning_us: null
collection: {until_arrival: false, episode_steps: 130}  # the network must hold by itself
evaluation: {every: 150000}
agent:
  actor_widths: [128, 128]
  critic_steps: 150000
  actor_rate_factor: 0.005
  exploration_noise: 0.03
  initial_std: 0.04
  anchor_weight: 0.5
