# The baseline with the true modal states. Flexible models only.
name: full
family: full
history: 0  # Earlier feature vectors to append.
actions: 0  # The latest actions to append.
