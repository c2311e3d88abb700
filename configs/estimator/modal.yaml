# adaptive, and in flight it estimates each mode's frequency.
defaults: [adaptive, _self_]
name: modal
frequency_deviation: 0.1  # [share] The deviation of each frequency at the start.
frequency_error: 0.02  # [share] The error that is left later. For listed modes, the inertia's uncertainty adds to it.
paired_pulses: true  # Near rest, opposite thrusters fire together where one shortest pulse would jolt the bus.
pulse_timing: true  # The model knows that a short pulse acts at the start of its period.
suited_noise: true  # Scale the noise for jointed parts, and for listed modes that are fast.
