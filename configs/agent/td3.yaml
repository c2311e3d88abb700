# Twin delayed deep deterministic policy gradient.
defaults: [off_policy, _self_]
name: td3
family: td3
tau: ${recipe:0.005}  # The share by which the target networks move toward the trained ones.
policy_delay: ${recipe:2}  # [updates] The time between the actor's steps.
target_noise: ${recipe:0.2}  # [full scale] The deviation of the noise that smooths the target's action.
target_noise_clip: ${recipe:0.5}  # [full scale] The largest such noise.
saturation_weight: ${recipe:0.0}  # It keeps the actor out of the flat ends of its tanh. It is not in the paper.
