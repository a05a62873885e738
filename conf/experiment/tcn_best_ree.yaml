# @package _global_
# The published grid's best test WAPE on Spain's demand (0.0093), after five GPU hours.
defaults:
  - _demand
  - override /model: tcn
  - override /dataset: ree_demand
  - _self_

model: {kernel_size: 6, blocks: 2, dilations: [1, 3, 6, 12, 24], filters: 128}
dataset: {window: 288, batch_size: 128}
trainer: {max_epochs: 50}
