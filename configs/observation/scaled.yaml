# Ours: errors at several scales, which follow from the spacecraft.
name: scaled
family: scaled
history: 0
actions: ${recipe:0}
