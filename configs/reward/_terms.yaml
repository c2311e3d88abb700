# Every key of the post-capture reward; docs/post-capture.md defines them. One that a reward leaves out is 0.
base: ${recipe:0.0}  # The pay for the angle: exponential as in the thesis, linear, or none.
effort: ${recipe:0.0}  # The penalty on the length of the action.
progress: ${recipe:0.0}  # The penalty for a step that does not near the target.
bonus: ${recipe:0.0}  # The pay for a step within bonus_angle_deg.
bonus_angle_deg: ${recipe:0.0}  # The angle within which the bonus is paid.
failure: ${recipe:0.0}  # The penalty for ending an episode early.
requirement: ${recipe:0.0}  # The pay for a step in which the requirements hold.
precision: ${recipe:0.0}  # The pay for being near the target, on the scale of the requirement.
rate: ${recipe:0.0}  # The penalty on the rate near the target.
smoothness: ${recipe:0.0}  # The penalty on the squared change of the action.
vibration: ${recipe:0.0}  # The penalty on the root of the modes' energy.
propellant: ${recipe:0.0}  # The penalty for what a period of full torque about one axis burns.
axis_effort: ${recipe:0.0}  # The penalty on the action's mean size over the axes.
relapse: ${recipe:0.0}  # The penalty for losing the requirements again.
time: ${recipe:0.0}  # The penalty for a manoeuvre time that passes before it has settled.
price_s: ${recipe:0.0}  # The settling time that a second of full torque about one axis is worth.
surcharge_s: ${recipe:0.0}  # A further price on thrusters, which the agent pays and the laws are not tuned for.
chatter: ${recipe:0.0}  # [time units] The settling time that one full scale of torque_variation is worth.
distance: ${recipe:0.0}  # The penalty for a manoeuvre time spent far from the target.
