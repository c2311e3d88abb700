# @package _global_
# A study's folder has no date, so that running it again finds the runs that finished.
evaluation: {suite: robustness}
wandb:
  group: ${hydra:runtime.choices.study}
hydra:
  callbacks:
    forecast: {_target_: adr.cli.multirun.forecast.Forecast}
  sweep:
    dir: multirun/${hydra.runtime.choices.study}
