defaults: [_common, _self_]
batch_size: ${recipe:256}
buffer_size: ${recipe:1000000}
updates_per_step: ${recipe:1.0}
n_step: ${recipe:1}  # steps of reward in each target
correction_weight: ${recipe:0.0}  # ours: the price of the squared correction of a law
random_scale: ${recipe:1.0}  # of the actions in the first random_steps
action_gain: ${recipe:1.0}  # ours: multiplies an action on its way into the critics
critic_steps: ${recipe:0}  # ours: the first steps train only the critics
actor_rate_factor: ${recipe:1.0}  # ours: of the learning rate
