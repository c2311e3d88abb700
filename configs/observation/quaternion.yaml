# The attitude as a quaternion: the post-capture thesis's baseline.
name: quaternion
family: quaternion
history: 0  # Earlier feature vectors to append.
actions: 0  # The latest actions to append.
