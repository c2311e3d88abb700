# What all commands share.
defaults:
  - override /hydra/job_logging: none
  - _self_

plugins: []  # The packages from which a stored run or policy may import its own parts.

hydra:
  output_subdir: null
  callbacks:
    multirun:
      _target_: adr.cli.job.MultirunNote
      swept: []  # the keys for which the command lists several values
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-${hydra.job.name}-${now:%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}-${hydra.job.name}-${now:%f}
