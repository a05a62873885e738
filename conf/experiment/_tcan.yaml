# @package _global_
# The protocol of Lin, Koprinska and Rana (2021): one forecast a day, and early stopping.
defaults:
  - _plain
  - _self_

patience: 10
model: {head: gaussian, calibrate: false, calendar_code: number, learning_rate: 0.005, dropout: 0.1}
dataset: {train_stride: 1d, batch_size: 512}
trainer: {max_epochs: 200}
