# @package _global_
# One training batch and one validation batch. Nothing is scored.
defaults:
  - override /logger: none
trainer:
  fast_dev_run: true
