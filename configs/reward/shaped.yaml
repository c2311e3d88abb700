# The thesis's reward.
defaults: [_terms, _self_]
name: shaped
family: shaped
base: exponential
effort: 0.5          # c_a
progress: 1.0        # c_p
bonus: 9.0
bonus_angle_deg: 1.0 # c_r
failure: 25.0
