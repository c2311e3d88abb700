# One thruster fires without pause, from a time in the episode's first third.
thruster_open: null
