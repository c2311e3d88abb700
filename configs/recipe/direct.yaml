# @package _global_
# The network alone gives the commands. All agents get one reward, observation and estimator. The values are in direct/.
recipe: direct
