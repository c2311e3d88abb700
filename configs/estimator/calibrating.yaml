# modal, and in flight it estimates the inertia and the actuators too. The laws and the features use what it finds.
defaults: [modal, _self_]
name: calibrating
mode_noise: 0.0035
torque_noise: 0.01
torque_error: 0.0015
torque_walk: 0.001
# The least deviation of the prior. A spacecraft's stated uncertainty adds to each.
inertia_deviation: 0.05        # of each principal moment, as a share
axes_deviation_deg: 9          # of the principal axes, about each axis
coupling_deviation: 0.0        # of each mode's coupling, as a share. 0: estimated only for an uncertain quiet slew
gain_deviation: 0.18           # of the size of all torque, as a share
strength_deviation: 0.05       # of each actuator, or of an ideal torque about each axis
misalignment_deviation_deg: 8  # of an ideal torque, about each axis
centre_deviation_m: 0.02       # of the mass centre, where thrusters act
parameter_walk: 5e-5           # growth of each parameter's variance in a busy step, of its prior's
quiet_rate: 2.0                # of the rate requirement. While the rate changes by less, the estimates rest
quiet_torque: 0.05             # of full scale. A mode that rings with more goes on revealing its frequency
early_torque_noise: 0.6        # further unmodelled torque, of full scale, while the model is still unknown
learning_steps: 8              # busy steps, over which that fades
surprise_limit: 0.6            # mean product of successive fixes' errors, in variances, above which the model is in doubt
surprised_walk: 0.03           # further growth of each parameter's variance in such a step, of its prior's
surprised_mode_error: 0.07     # error of each mode's state that such a step adds, of its amplitude
