# Ours: steering, without the modes that ring faster than training decides.
name: slow_steering
family: slow_steering
history: 0
actions: ${recipe:0}
