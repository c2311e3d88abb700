# The reward that the recipe chooses.
family: ${recipe:shaped}
