# @package _global_
# The agent adds a torque to a classical law's. The values are in guided/.
recipe: guided
