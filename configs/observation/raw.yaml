# The measurements as the task gives them.
name: raw
history: 0
actions: 0
