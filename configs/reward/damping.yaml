# Ours: `pointing` with a price on vibration energy and a higher one on torque.
defaults: [pointing, _self_]
name: damping
family: damping
effort: 0.3
vibration: 0.2
