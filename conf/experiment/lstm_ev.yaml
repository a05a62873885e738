# @package _global_
# An LSTM of the published grid on electric vehicles' demand.
defaults:
  - _demand
  - override /model: lstm
  - override /dataset: ev_demand
  - _self_

model: {layers: 2, units: 128}
dataset: {window: 168, batch_size: 128}
trainer: {max_epochs: 50}
