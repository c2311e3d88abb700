# The measurements as the task gives them.
name: raw
family: raw
history: 0
actions: 0
