# Soft actor-critic, with a learned temperature.
defaults:
  - _off_policy
  - /recipe/steering/sac
  - /recipe/residual/sac
  - /recipe/direct/sac
  - /recipe/published/sac
  - /recipe/taught/sac
  - /recipe/fast/sac
  - _self_
name: sac
family: sac
actor_widths: ${recipe:[256,256]}  # The units in each hidden layer of the actor.
critic_widths: ${recipe:[256,256]}  # The units in each hidden layer of a critic.
activation: ${recipe:relu}  # relu, elu, tanh, sigmoid or leaky_relu.
random_steps: ${recipe:100}  # [steps] The length of the random start, during which nothing is learned.
exploration_noise: ${recipe:0.0}  # [full scale] Noise that is added to the policy's own in training.
initial_std: ${recipe:1.0}  # Roughly the policy's deviation at the start, before its tanh. It is not in the paper.
tau: ${recipe:0.005}  # The share by which the target critics move toward the critics.
target_interval: ${recipe:1}  # [updates] The time between those moves.
critics: ${recipe:2}  # The number of critics. The lowest value counts.
temperature: ${recipe:1.0}  # The weight of the entropy, or its first value if it is learned.
learn_temperature: ${recipe:true}  # Adjust the temperature toward the target entropy.
target_entropy: ${recipe:-1.0}  # [nats] The entropy to aim at, for each dimension of the action.
