# Direction cosine matrices: the tracking paper's observation.
name: dcm
family: dcm
history: 0  # Earlier feature vectors to append.
actions: 0  # The latest actions to append.
