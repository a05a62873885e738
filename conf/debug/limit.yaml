# @package _global_
# The whole run, on a few batches of each part.
defaults:
  - override /logger: none
trainer:
  max_epochs: 3
  limit_train_batches: 5
  limit_val_batches: 1
  limit_test_batches: 1
