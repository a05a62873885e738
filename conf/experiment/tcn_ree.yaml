# @package _global_
# A small TCN of the published grid on Spain's demand.
defaults:
  - _demand
  - override /model: tcn
  - override /dataset: ree_demand
  - _self_

model: {kernel_size: 6, blocks: 1, dilations: [1, 3, 6, 12, 24], filters: 32}
dataset: {window: 144, batch_size: 256}
trainer: {max_epochs: 25}
