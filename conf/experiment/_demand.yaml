# @package _global_
# The protocol of Lara-Benítez et al. (2020): none of our additions, and the last epoch's weights.
patience: null
model:
  head: point
  decoder: linear
  level: false
  seasonal: false
  calendar: false
  dropout: 0.0
  learning_rate: 0.001
  schedule: constant
  weight_decay: 0.0
  averaging: 0.0
dataset:
  holidays: null
  bounds: null
  isolate_test: true
  origins_per_pass: 1
  steps_per_epoch: all
trainer:
  gradient_clip_val: null
