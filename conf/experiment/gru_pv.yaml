# @package _global_
# Table IV of Lin, Koprinska and Rana (2020), on the bundled sample.
defaults:
  - _tcnn_pv
  - override /model: gru
  - _self_

model: {layers: 1, units: [40]}
dataset: {window: 9}
trainer: {gradient_clip_val: 0.5}
