# The former name of recipe.yaml.
defaults: [recipe]
