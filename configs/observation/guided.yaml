# Ours: the scaled features, with the action of a classical law that the agent corrects.
name: guided
family: guided
history: 0
actions: ${recipe:0}
