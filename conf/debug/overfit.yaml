# @package _global_
# The same three batches over and over: train/loss should keep falling.
defaults:
  - override /logger: none
patience: null
catch_up: 0
learn_all: false
trainer:
  max_epochs: 40
  overfit_batches: 3
