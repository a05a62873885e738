# @package _global_
# None of our additions: plain inputs, Adam at a constant rate, whole passes over single windows.
model:
  weigh_series: false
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
  origins_per_pass: 1
  steps_per_epoch: all
trainer:
  gradient_clip_val: null
