# What recipe=fast selects: `mission` for a guided agent, and `pointing` for a network alone,
# which a price on leaving the requirements would keep from ever meeting them.
defaults: [pointing, _self_]
name: ${fast_reward:name}
effort: ${fast_reward:effort}
smoothness: ${fast_reward:smoothness}
requirement: ${fast_reward:requirement}
precision: ${fast_reward:precision}
axis_effort: ${recipe:${fast_reward:axis_effort}}
vibration: ${fast_reward:vibration}
propellant: ${fast_reward:propellant}
relapse: ${fast_reward:relapse}
