# adaptive, and in flight it identifies the inertia, the mass centre and each actuator's strength.
defaults: [adaptive, _self_]
name: identifying
pulse_threshold: 1.0  # a request of this share of a thruster's shortest pulse fires it. 0.5 rounds to the nearest
