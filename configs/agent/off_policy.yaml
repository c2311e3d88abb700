# The start of a config for your own adr.agents.OffPolicyAgent. It gets each recipe's values for TD3.
defaults:
  - _off_policy
  - /recipe/steering/td3
  - /recipe/residual/td3
  - /recipe/direct/td3
  - /recipe/published/td3
  - _self_
name: off_policy
family: off_policy
actor_widths: ${recipe:[400,300]}
critic_widths: ${recipe:[400,300]}
activation: ${recipe:relu}
random_steps: ${recipe:100}
exploration_noise: ${recipe:0.1}
