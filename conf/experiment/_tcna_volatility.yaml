# @package _global_
defaults:
  - _tcna
  - override /dataset: volatility
  - _self_

model:
  calendar: [weekday, day_of_year]
dataset: {scale_on: all}
