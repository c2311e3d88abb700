# Ours: errors at several scales, which follow from the spacecraft.
name: scaled
family: scaled
history: 0  # Earlier feature vectors to append.
actions: ${recipe:0}  # The latest actions to append.
