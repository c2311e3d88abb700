# The estimator that the recipe chooses.
name: ${recipe:none}
