# The measurements as the task gives them.
name: raw
family: raw
history: 0  # Earlier feature vectors to append.
actions: 0  # The latest actions to append.
