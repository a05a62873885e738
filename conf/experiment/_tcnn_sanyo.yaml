# @package _global_
defaults:
  - _tcnn
  - override /dataset: sanyo
  - _self_

dataset:
  start: "2015-01-01"
  test: "2016-01-01"
  end: "2017-01-01"
  daily:
    - Weather_Temperature_Celsius:min
    - Weather_Temperature_Celsius:max
    - Weather_Temperature_Celsius:9h
    - Weather_Temperature_Celsius:15h
    - Weather_Relative_Humidity:9h
    - Weather_Relative_Humidity:15h
    - Wind_Speed:max
    - Wind_Speed:9h
    - Wind_Speed:15h
  noisy:
    - Weather_Temperature_Celsius:min
    - Weather_Temperature_Celsius:max
    - Global_Horizontal_Radiation
