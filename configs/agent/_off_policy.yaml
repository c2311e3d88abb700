defaults: [_common, _self_]
batch_size: ${recipe:256}  # The transitions in one update.
buffer_size: ${recipe:1000000}  # The transitions that the replay buffer holds.
updates_per_step: ${recipe:1.0}  # Gradient steps for each environment step.
n_step: ${recipe:1}  # [steps] The reward in each target. It stops at an episode's end, and bootstraps through a time limit.
correction_weight: ${recipe:0.0}  # The penalty on the squared correction of a law. It is not in the papers.
random_scale: ${recipe:1.0}  # [full scale] The size of the actions in the random start.
action_gain: ${recipe:1.0}  # It multiplies an action on its way into the critics. It is not in the papers.
critic_steps: ${recipe:0}  # [steps] Until then, only the critics learn. It is not in the papers.
actor_rate_factor: ${recipe:1.0}  # The actor's learning rate, over the critics'. It is not in the papers.
