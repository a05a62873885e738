# @package _global_
# A baseline of Lin, Koprinska and Rana (2021), who do not give its size.
defaults:
  - _tcan_hanergy
  - override /model: nbeats_generic
  - _self_

model: {head: point, units: 256, dropout: 0.0, learning_rate: 0.001}
