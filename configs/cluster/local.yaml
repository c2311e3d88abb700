# @package _global_
# submitit's local executor, to try a cluster study without Slurm. It starts every job at once.
defaults:
  - override /hydra/launcher: submitit_local
hydra:
  launcher:
    timeout_min: 240
