# Roll, pitch and yaw in place of the quaternion.
name: euler
family: euler
history: 0  # Earlier feature vectors to append.
actions: 0  # The latest actions to append.
