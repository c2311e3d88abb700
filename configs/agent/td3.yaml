defaults: [off_policy, _self_]
name: td3
family: td3
tau: ${recipe:0.005}
policy_delay: ${recipe:2}
target_noise: ${recipe:0.2}
target_noise_clip: ${recipe:0.5}
saturation_weight: ${recipe:0.0}  # ours: keeps the actor out of the flat ends of its tanh
