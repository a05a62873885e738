# @package _global_
# Table IV of Lin, Koprinska and Rana (2020), on the bundled sample.
defaults:
  - _tcnn_pv
  - override /model: mlp
  - _self_

model: {layers: 1, units: [40, 35, 25]}
dataset: {window: 1}
trainer: {gradient_clip_val: 0.5}
