# @package _global_
# Table III of Lin, Koprinska and Rana (2020).
defaults:
  - _tcnn_uq
  - override /model: tcnn
  - _self_

model: {filters: 25, kernel_size: 5, dilations: [1, 2, 4, 8, 16, 32]}
dataset: {window: 9}
trainer: {gradient_clip_val: 0.5}
