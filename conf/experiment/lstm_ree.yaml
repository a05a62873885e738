# @package _global_
# An LSTM of the published grid on Spain's demand.
defaults:
  - _demand
  - override /model: lstm
  - override /dataset: ree_demand
  - _self_

model: {layers: 2, units: 128}
dataset: {window: 144, batch_size: 256}
trainer: {max_epochs: 25}
