# What the recipe selects for this task, with that estimator's own tuning.
defaults: [kalman, _self_]
name: ${recipe:none}
mode_noise: ${recipe:${tuning_of:${.name},mode_noise}}
