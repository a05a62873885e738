# @package _global_
defaults:
  - _tcan
  - override /dataset: solar
  - _self_

model:
  calendar: [month, hour, age]
  embedding: 15
