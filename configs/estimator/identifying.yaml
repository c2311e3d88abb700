# adaptive, and in flight it identifies the inertia, the mass centre and each actuator's strength.
defaults: [adaptive, _self_]
name: identifying
pulse_threshold: 0.5  # [share] A request of this much of a thruster's shortest pulse fires it. With 1, it must be whole.
