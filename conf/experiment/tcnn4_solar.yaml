# @package _global_
# Table I of Lin, Koprinska and Rana (2021).
defaults:
  - _tcan_solar
  - override /model: tcnn_ar
  - _self_

model: {filters: [16, 12, 8, 6], kernel_size: 3, dropout: 0.1, sliding: true}
