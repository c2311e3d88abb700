# adaptive, and in flight it estimates each mode's frequency.
defaults: [adaptive, _self_]
name: modal
frequency_deviation: 0.1  # of each frequency at the start, as a share
frequency_error: 0.02     # what is left after that. For listed modes, the stated uncertainty of the inertia adds to it
paired_pulses: true       # near rest, opposite thrusters fire together where one shortest pulse would jolt the bus
pulse_timing: true        # the model knows that a short pulse acts at the start of its period
suited_noise: true        # scales the noise for jointed parts, and for listed modes that are fast
