# @package tuning.direct
# On top of ppo.yaml.
agent:
  lstm: {size: 32, sequence_length: 16, skip: true}
