# @package _global_
# None of our additions: plain inputs, Adam at a constant rate, whole passes over single windows.
defaults:
  - override /optimizer: adamw
  - _self_

min_gain: null
epoch_margin: 0
catch_up: 0
learn_all: false
model:
  calibrate: true
  follow_errors: false
  decoder: linear
  init: own
  effects: 0
  shifts: 0
  outages: 0
  embedding: 0
  weigh_series: false
  level: false
  calendar: false
  dropout: 0.0
  learning_rate: 0.001
  schedule: constant
  weight_decay: 0.0
  averaging: 0.0
dataset:
  holidays: null
  working_days: false
  sample: null
  screen: false
  bridge: false
  own_spans: false
  robust_scaling: false
  label_effects: false
  local_lags: false
  short_history: false
  bounds: null
  origins_per_pass: 1
  steps_per_epoch: all
  val_origins: 8192
trainer:
  gradient_clip_val: null
