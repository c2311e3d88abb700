defaults:
  - _off_policy
  - /recipe/steering/td3
  - /recipe/residual/td3
  - /recipe/direct/td3
  - /recipe/published/td3
  - _self_
name: td3
family: td3
actor_widths: ${recipe:[400,300]}
critic_widths: ${recipe:[400,300]}
activation: ${recipe:relu}
random_steps: ${recipe:100}
exploration_noise: ${recipe:0.1}
tau: ${recipe:0.005}
policy_delay: ${recipe:2}
target_noise: ${recipe:0.2}
target_noise_clip: ${recipe:0.5}
saturation_weight: ${recipe:0.0}  # ours: keeps the actor out of the flat ends of its tanh
