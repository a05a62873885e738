# @package _global_
# Table IV of Lin, Koprinska and Rana (2020).
defaults:
  - _tcnn_sanyo
  - override /model: lstm
  - _self_

model: {layers: 1, units: [40, 30, 25]}
dataset: {window: 1}
