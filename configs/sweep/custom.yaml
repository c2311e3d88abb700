# @package _global_
# TPE over a space that the command line gives: 'agent.gamma=interval(0.9,0.99)'
defaults:
  - _self_
  - override /hydra/sweeper: optuna
trials: 50  # The trials of the whole study, however often it is started.
repeats: 1  # The seeds of each trial, from seed= on. The trial's value is their mean.
prune: false  # End a trial early once it is worse than the median of the others at the same step.
sweep_by: null  # A key of the space, or a list of them. The others keep the recipe's values.
wandb:
  group: sweep-${hydra:runtime.choices.sweep}  # The group of the trials in W&B.
hydra:
  sweep:
    dir: multirun/sweep-${hydra.runtime.choices.sweep}
  sweeper:
    _target_: adr.cli.multirun.sweeper.TrialSweeper
    study_name: ${sweep_name:${hydra.overrides.task}}-${objective}
    storage: null  # optuna.db in the sweep's folder, or else a database's URL
    direction: ${directions:${objective}}  # a job returns each objective with the sign that makes less better
    n_trials: ${trial_count:${trials}}
    n_jobs: ${sweep_batch:${trainer.threads},${.n_trials},${trainer.cores}}
    max_failure_rate: 1.0
