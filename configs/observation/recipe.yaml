# What the recipe selects for this task.
name: ${recipe:${env.default_observation}}
history: ${recipe:0}  # earlier feature vectors to append
actions: ${recipe:0}  # latest actions to append
