# @package _global_
# A TCN of the published grid on electric vehicles' demand.
defaults:
  - _demand
  - override /model: tcn
  - override /dataset: ev_demand
  - _self_

model: {kernel_size: 3, blocks: 1, dilations: [1, 5, 7, 14, 28, 56], filters: 128}
dataset: {window: 168, batch_size: 128}
trainer: {max_epochs: 50}
