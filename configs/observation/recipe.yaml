# The observation that the recipe chooses.
name: ${recipe:${oc.select:env.default_observation,raw}}
history: ${recipe:0}  # earlier feature vectors to append
actions: ${recipe:0}  # latest actions to append
