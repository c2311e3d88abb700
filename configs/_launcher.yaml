# Apart from train.yaml, so that cluster= comes later and wins.
defaults:
  - _self_
  - override /hydra/launcher: cores

hydra:
  callbacks:
    importable_parts: {_target_: adr.cli.multirun.launcher.ImportablePartsCheck}
