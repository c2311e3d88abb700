# adaptive, and in flight it identifies the inertia, the mass centre and each actuator's strength.
defaults: [adaptive, _self_]
name: identifying
