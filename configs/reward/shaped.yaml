# The thesis's reward. docs/post-capture.md defines every term.
name: shaped
base: exponential
effort: 0.5          # c_a
progress: 1.0        # c_p
bonus: 9.0
bonus_angle_deg: 1.0 # c_r
failure: 25.0
requirement: 0.0
precision: 0.0
rate: 0.0
smoothness: 0.0
vibration: 0.0
propellant: 0.0
axis_effort: 0.0
relapse: 0.0
time: 0.0
price_s: 0.0
chatter: 0.0
