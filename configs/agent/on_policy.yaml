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
actor_widths: ${recipe:[400,300]}  # The units in each hidden layer of the actor.
critic_widths: ${recipe:[400,300]}  # The units in each hidden layer of the critic.
activation: ${recipe:relu}  # relu, elu, tanh, sigmoid or leaky_relu.
batch_size: ${recipe:64}  # The transitions in one update. The rollout length is collection.rollout.
epochs: ${recipe:10}  # The passes over each rollout.
gae_lambda: ${recipe:0.95}  # λ of the generalised advantage estimate.
initial_std: ${recipe:1.0}  # [full scale] The deviation of the exploration noise at the start.
