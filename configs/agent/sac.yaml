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
actor_widths: ${recipe:[256,256]}
critic_widths: ${recipe:[256,256]}
activation: ${recipe:relu}
random_steps: ${recipe:100}
exploration_noise: ${recipe:0.0}  # added to the policy's own
initial_std: ${recipe:1.0}  # roughly, before its tanh
tau: ${recipe:0.005}
target_interval: ${recipe:1}
critics: ${recipe:2}
temperature: ${recipe:1.0}  # the first value, if it is learned
learn_temperature: ${recipe:true}
target_entropy: ${recipe:-1.0}  # for each action
