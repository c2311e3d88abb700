# @package _global_
# What stands in for a task of your own, where its file is not at hand.
env: {name: own, task: own, default_observation: raw, magnitudes: {}}
reward: {name: published}
