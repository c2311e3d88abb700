# @package _global_
# The agent steers a classical law, and is paid for arriving. The values are in steering/.
recipe: steering
