# @package _global_
# Table IV of Lin, Koprinska and Rana (2020), on the bundled sample.
defaults:
  - _tcnn_pv
  - override /model: tcnn
  - _self_

model:
  filters: 25
  kernel_size: 5
  dilations: [1, 2, 4, 8, 16, 32]
  learning_rate: 0.01
  decay_factor: 0.5
dataset: {window: 9}
