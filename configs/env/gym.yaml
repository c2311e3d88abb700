# @package _global_
# Any Gymnasium task whose actions are a bounded Box: env=gym env.id=Pendulum-v1
env:
  name: gym
  task: external
  id: Pendulum-v1  # The id that gymnasium.make gets. module:Name-v0 imports that module first.
  kwargs: {}  # Its keywords, as in env.kwargs.g=3.7.
  max_steps: 1000  # [steps] The time limit of a task that has none of its own.
  gym_id: null
  default_observation: raw
  magnitudes: {}  # A foreign task has no perturbations.
  robustness: []  # So its suite=robustness is empty.

reward:
  name: published

tuning: {cases: [gym]}  # those of a recipe's cases that apply
