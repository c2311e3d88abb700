# Ours: pays for meeting both requirements, angle and rate.
defaults: [shaped, _self_]
name: pointing
base: linear
effort: 0.05
progress: 0.0
bonus: 0.0
failure: 100.0
requirement: 0.5
precision: 1.0
rate: 0.3
smoothness: 0.05
