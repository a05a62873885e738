# @package _global_
# A baseline of Lin, Koprinska and Rana (2021), who do not give its size.
defaults:
  - _tcan_solar
  - override /model: deepar
  - _self_

model: {loss: nll, layers: 3, units: 40, learning_rate: 0.001}
