# The attitude as a quaternion: the post-capture thesis's baseline.
name: quaternion
family: quaternion
history: 0
actions: 0
