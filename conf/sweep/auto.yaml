# @package _global_
# Unlike models on any dataset until sweep.budget is spent, and then their ensemble.
defaults:
  - override /hydra/launcher: parallel

sweep:
  name: auto
  search: auto
