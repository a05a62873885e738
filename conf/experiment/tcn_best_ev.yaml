# @package _global_
# The published grid's best test WAPE on electric vehicles' demand (0.4228).
defaults:
  - _demand
  - override /model: tcn
  - override /dataset: ev_demand
  - _self_

model: {kernel_size: 6, blocks: 2, dilations: [1, 5, 7, 14, 28], filters: 128}
dataset: {window: 336, batch_size: 64}
trainer: {max_epochs: 100}
