# What recipe=published selects.
defaults: [shaped]
