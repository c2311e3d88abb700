# What recipe=fast selects.
defaults: [mission]
