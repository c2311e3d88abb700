# The observation that the recipe chooses.
name: ${recipe:${oc.select:env.default_observation,raw}}
history: ${recipe:0}  # Earlier feature vectors to append.
actions: ${recipe:0}  # The latest actions to append.
