# @package _global_
# Table III of Lin, Koprinska and Rana (2020).
defaults:
  - _tcnn_uq
  - override /model: gru
  - _self_

model: {layers: 1, units: [30]}
dataset: {window: 9}
