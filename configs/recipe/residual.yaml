# @package _global_
# The agent adds a torque to lqr's, and is paid for arriving. The values are in residual/.
recipe: residual
