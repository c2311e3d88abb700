# @package recipes.steering
# On top of ppo.yaml.
agent:
  lstm: {size: 32, sequence_length: 8, skip: true}
