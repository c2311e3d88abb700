# What recipe=fast selects: `arrival` for a steering agent, `mission` for a guided one, and `pointing` for a network
# alone, which a price on leaving the requirements would keep from ever meeting them.
defaults: [pointing, _self_]
name: ${fast_reward:name}
base: ${fast_reward:base}
effort: ${fast_reward:effort}
failure: ${fast_reward:failure}
smoothness: ${fast_reward:smoothness}
requirement: ${fast_reward:requirement}
precision: ${fast_reward:precision}
rate: ${fast_reward:rate}
axis_effort: ${recipe:${fast_reward:axis_effort}}
vibration: ${fast_reward:vibration}
propellant: ${fast_reward:propellant}
relapse: ${fast_reward:relapse}
time: ${fast_reward:time}
price_s: ${fast_reward:price_s}
chatter: ${recipe:${fast_reward:chatter}}
