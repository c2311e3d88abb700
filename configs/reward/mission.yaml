# Ours: `pointing` with prices on propellant, torque and leftover vibration.
defaults: [pointing, _self_]
name: mission
effort: 0.0
smoothness: 0.0
axis_effort: ${recipe:0.1}
vibration: ${recipe:0.05}
propellant: 0.5
