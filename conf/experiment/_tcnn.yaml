# @package _global_
# The protocol of Lin, Koprinska and Rana (2020): a step is a day, and two years of data.
defaults:
  - _plain
  - _self_

patience: null
model:
  head: point
  known_future: window
  dropout: 0.1
  learning_rate: 0.005
  schedule: decay
  decay_factor: 0.8
dataset:
  hours: [7, 17]
  day_vectors: true
  noise_in: test
  fill: nearest_day
  scaling: minmax
  horizon: 1
  periods: []
  val: 0.3
  batch_size: 64
trainer: {max_epochs: 120}
