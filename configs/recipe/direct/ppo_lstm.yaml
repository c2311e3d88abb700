# @package recipes.direct
# On top of ppo.yaml.
agent:
  lstm: {size: 32, sequence_length: 16, skip: true}
cases:
  rigid:
    steps: 4000000
    collection: {rollout: 32}
    agent: {batch_size: 1024}
