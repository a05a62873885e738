# @package _global_
# The example of Lässig (2021), with Darts' defaults for what it leaves out.
defaults:
  - _plain
  - override /model: tcn_shifted
  - override /dataset: spain_hydro
  - _self_

patience: null
model:
  head: point
  loss: mse
  calendar: [day]
  calendar_code: one_hot
  kernel_size: 7
  filters: 4
dataset:
  window: 365
  scaling: minmax
  val: 7 # the least there can be: the article holds nothing out
  stride: 5
  batch_size: 32
trainer: {max_epochs: 20}
