# @package _global_
# Known-future columns are read like the others: up to the origin.
defaults:
  - _tcna
  - override /dataset: bike_sharing
  - _self_

model:
  calendar: [hour, weekday, month]
dataset:
  past: [season, holiday, workingday, weathersit, temp, atemp, hum, windspeed]
  future: []
