# @package _global_
defaults:
  - _tcan
  - _self_

model:
  calendar: [month, hour, minute]
dataset:
  noisy: [Weather_Temperature_Celsius, Global_Horizontal_Radiation]
