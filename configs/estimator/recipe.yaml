# The estimator that the recipe chooses.
defaults: [kalman, _self_]
name: ${recipe:none}
