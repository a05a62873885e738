# @package _global_
# The study on the bundled sample, whose files take the settings of Sanyo's winners.
defaults:
  - _tcnn
  - override /dataset: pv_sample
  - _self_

dataset:
  start: "2012-01-01"
  test: "2013-01-01"
  future: []
  daily: ["temperature:min", "temperature:max", "temperature:9h", "temperature:15h"]
  noisy: ["temperature:min", "temperature:max", ghi]
