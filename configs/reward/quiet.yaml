# Ours: arrival, with most of the time's cost made smooth, so that a slew also earns for nearly arriving.
defaults: [arrival, _self_]
name: quiet
family: quiet
time: 0.2
distance: 0.4
