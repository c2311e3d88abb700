# The baseline with the true modal states. Flexible models only.
name: full
family: full
history: 0
actions: 0
