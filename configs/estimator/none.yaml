# The controller sees the raw measurements.
name: none
