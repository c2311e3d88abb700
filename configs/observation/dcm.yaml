# Direction cosine matrices: the tracking paper's observation.
name: dcm
family: dcm
history: 0
actions: 0
