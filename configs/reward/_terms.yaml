# Every key of the post-capture reward; docs/post-capture.md defines them. One that a reward leaves out is 0.
base: ${recipe:}
effort: ${recipe:}
progress: ${recipe:}
bonus: ${recipe:}
bonus_angle_deg: ${recipe:}
failure: ${recipe:}
requirement: ${recipe:}
precision: ${recipe:}
rate: ${recipe:}
smoothness: ${recipe:}
vibration: ${recipe:}
propellant: ${recipe:}
axis_effort: ${recipe:}
relapse: ${recipe:}
time: ${recipe:}
price_s: ${recipe:}
chatter: ${recipe:}
