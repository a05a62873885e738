# @package _global_
# Table IV of Lin, Koprinska and Rana (2020).
defaults:
  - _tcnn_sanyo
  - override /model: rnn
  - _self_

model:
  layers: 1
  units: [35]
  learning_rate: 0.01
  decay_factor: 0.5
dataset: {window: 1}
trainer: {gradient_clip_val: 0.5}
