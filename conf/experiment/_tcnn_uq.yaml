# @package _global_
defaults:
  - _tcnn
  - override /dataset: uq
  - _self_

dataset:
  noisy: [min_temperature, max_temperature, rainfall, solar_irradiance]
