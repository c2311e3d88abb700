# What the recipe selects for this task.
defaults: [kalman, _self_]
name: ${recipe:none}
