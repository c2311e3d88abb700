# @package _global_
# The agent steers a classical law, and is paid in every period. The values are in steering_dense/.
recipe: steering_dense
