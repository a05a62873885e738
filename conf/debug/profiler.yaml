# @package _global_
# Where the time of one epoch goes.
defaults:
  - override /logger: none
trainer:
  max_epochs: 1
  profiler: simple
