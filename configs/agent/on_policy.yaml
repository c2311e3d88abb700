# The start of a config for your own adr.agents.Agent. It gets each recipe's values for PPO.
defaults:
  - _common
  - /recipe/steering/ppo
  - /recipe/residual/ppo
  - /recipe/direct/ppo
  - /recipe/published/ppo
  - /recipe/taught/ppo
  - /recipe/fast/ppo
  - _self_
name: on_policy
family: on_policy
actor_widths: ${recipe:[400,300]}
critic_widths: ${recipe:[400,300]}
activation: ${recipe:relu}
batch_size: ${recipe:64}  # the rollout length is collection.rollout
epochs: ${recipe:10}
gae_lambda: ${recipe:0.95}
initial_std: ${recipe:1.0}  # the exploration noise, which is then learned
