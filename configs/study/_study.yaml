# @package _global_
# A study's folder has no date, so that running it again finds the runs that finished.
evaluation: {suite: robustness}
wandb:
  group: ${last_part:${hydra:runtime.choices.study}}
hydra:
  callbacks:
    forecast: {_target_: adr.cli.studies.Forecast}
  sweep:
    dir: multirun/${last_part:${hydra.runtime.choices.study}}
