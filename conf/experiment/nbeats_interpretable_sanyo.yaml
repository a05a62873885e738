# @package _global_
# A baseline of Lin, Koprinska and Rana (2021), who do not give its size.
defaults:
  - _tcan_sanyo
  - override /model: nbeats_interpretable
  - _self_

model: {head: point, units: 256, dropout: 0.0, learning_rate: 0.001}
