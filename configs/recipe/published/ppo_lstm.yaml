# @package recipes.published
# On top of ppo.yaml.
cases:
  slerp:
    agent:
      lstm: {sequence_length: 125}
  rendezvous:
    agent: {learning_rate: 3e-4, clip: 0.2, epochs: 35}
