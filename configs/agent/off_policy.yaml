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
actor_widths: ${recipe:[400,300]}  # The units in each hidden layer of the actor.
critic_widths: ${recipe:[400,300]}  # The units in each hidden layer of a critic.
activation: ${recipe:relu}  # relu, elu, tanh, sigmoid or leaky_relu.
random_steps: ${recipe:100}  # [steps] The length of the random start, during which nothing is learned.
exploration_noise: ${recipe:0.1}  # [full scale] The deviation of the noise that is added to actions in training.
