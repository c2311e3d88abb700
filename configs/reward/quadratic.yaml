# A quadratic cost on the error angle and the torque.
defaults: [shaped, _self_]
name: quadratic
family: quadratic
base: quadratic
progress: 0.0
bonus: 0.0
