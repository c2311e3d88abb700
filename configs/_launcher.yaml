# Apart from train.yaml, so that cluster= comes later and wins.
defaults:
  - override /hydra/launcher: cores
