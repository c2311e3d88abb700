# Ours: steering, without the modes that ring faster than training decides.
name: slow_steering
family: slow_steering
history: 0  # Earlier feature vectors to append.
actions: ${recipe:0}  # The latest actions to append.
