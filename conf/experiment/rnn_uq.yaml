# @package _global_
# Table III of Lin, Koprinska and Rana (2020).
defaults:
  - _tcnn_uq
  - override /model: rnn
  - _self_

model: {layers: 1, units: [40, 30, 25]}
dataset: {window: 3}
trainer: {gradient_clip_val: 0.5}
