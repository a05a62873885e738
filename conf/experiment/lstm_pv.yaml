# @package _global_
# Table IV of Lin, Koprinska and Rana (2020), on the bundled sample.
defaults:
  - _tcnn_pv
  - override /model: lstm
  - _self_

model: {layers: 1, units: [40, 30, 25]}
dataset: {window: 1}
