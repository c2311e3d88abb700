# Ours: minus the settling time and the price of what was spent, in manoeuvres.
defaults: [shaped, _self_]
name: arrival
family: arrival
base: none
effort: 0.0
progress: 0.0
bonus: 0.0
failure: 10.0
time: 1.0
price_s: null  # The worth of a second of full torque. With null, it is 0.5 with a deadline, 0.08 on thrusters, and otherwise 0.04.
chatter: ${recipe:0.05}  # [time units] The settling time that one full scale of torque_variation is worth.
