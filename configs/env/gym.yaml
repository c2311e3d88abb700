# @package _global_
# Any Gymnasium task whose actions are a bounded Box: env=gym env.id=Pendulum-v1
env:
  name: gym
  task: external
  id: Pendulum-v1
  kwargs: {}       # for gymnasium.make: env.kwargs.g=3.7
  max_steps: 1000  # for a task with no time limit of its own
  gym_id: null
  default_observation: raw
  magnitudes: {}
  robustness: []

reward:
  name: published

tuning: {cases: [gym]}  # those of a recipe's cases that apply
