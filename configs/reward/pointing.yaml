# Ours: pays for meeting both requirements, angle and rate.
defaults: [shaped, _self_]
name: pointing
family: pointing
base: linear
effort: 0.02
progress: 0.0
bonus: 0.0
failure: 100.0
requirement: 1.5
precision: 0.5
rate: 0.1
smoothness: 0.02
