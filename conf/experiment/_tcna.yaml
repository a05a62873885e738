# @package _global_
# The protocol of Pal (2023), which keeps the last epoch's weights.
defaults:
  - _plain
  - _self_

patience: null
model:
  head: point
  loss: mse
  schedule: one_cycle # not stated; at a constant rate the last epoch is a lottery
  calendar: [hour, weekday]
dataset: {scaling: minmax, batch_size: 64}
trainer: {max_epochs: 30}
