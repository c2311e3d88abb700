# What recipe=fast selects.
defaults: [pointing]
