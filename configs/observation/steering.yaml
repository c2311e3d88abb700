# Ours: errors relative to the distance that is left, with a classical law whose rate the agent steers.
name: steering
family: steering
history: 0  # Earlier feature vectors to append.
actions: ${recipe:0}  # The latest actions to append.
