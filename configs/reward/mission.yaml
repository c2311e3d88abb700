# Ours: `pointing` with prices on propellant, torque, leftover vibration and leaving the requirements.
defaults: [pointing, _self_]
name: mission
family: mission
effort: 0.0
smoothness: 0.0
requirement: 1.8
precision: 0.2
axis_effort: ${recipe:0.1}
vibration: 0.05
propellant: 0.8
relapse: 15.0
