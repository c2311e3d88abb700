# modal, and in flight it estimates the inertia and the actuators too. The laws and the features use what it finds.
defaults: [modal, _self_]
name: calibrating
mode_noise: 0.0035
torque_noise: 0.01
torque_error: 0.0015
torque_walk: 0.001
# The least deviation of the prior. A spacecraft's stated uncertainty adds to each.
inertia_deviation: 0.05  # [share] The least prior deviation of each principal moment.
axes_deviation_deg: 9  # The least prior deviation of the principal axes, about each axis.
coupling_deviation: 0.0  # [share] That of each mode's coupling. With 0, only an uncertain quiet slew estimates it.
gain_deviation: 0.18  # [share] The least prior deviation of the size of all torque.
strength_deviation: 0.05  # [share] That of each actuator, or of an ideal torque about each axis.
misalignment_deviation_deg: 8  # That of an ideal torque's direction, about each axis.
centre_deviation_m: 0.02  # That of the mass centre, where thrusters act.
parameter_walk: 5e-5  # [share] The growth of each parameter's variance in a busy step, over its prior's.
quiet_rate: 2.0  # [of the requirement] While the rate changes by less, the estimates rest.
quiet_torque: 0.05  # [full scale] A mode that rings with more goes on revealing its frequency.
jolt_error: 1.0  # [share] How much of a pulse's effect on fast, heavy modes counts as noise.
early_torque_noise: 0.6  # [full scale] Further unmodelled torque, while the model is still unknown.
learning_steps: 8  # [periods] The busy time over which that fades.
surprise_limit: 0.6  # [variances] The model is in doubt if the mean product of successive fixes' errors is above this.
surprised_walk: 0.03  # [share] The further growth of each parameter's variance in such a step, over its prior's.
surprised_mode_error: 0.07  # [share] The error that such a step adds to each mode's state, over its amplitude.
