# Ours: the angle, the rate and each mode's swing, with the action of lqr, to which the agent adds a torque.
name: residual
family: residual
history: 0  # Earlier feature vectors to append.
actions: ${recipe:0}  # The latest actions to append.
