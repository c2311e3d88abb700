# Modified Rodrigues parameters in place of the quaternion.
name: mrp
family: mrp
history: 0  # Earlier feature vectors to append.
actions: 0  # The latest actions to append.
