# The reward that the recipe chooses.
defaults: [_terms, _self_]
name: ${recipe:}
family: ${recipe:shaped}
