# A rooftop plant of the University of Queensland, as day vectors. Set target and past to the
# columns of your files.
defaults: [file, _self_]

name: uq
files:
  - {name: power.csv, source: UQ Solar}
  - {name: weather.csv, source: the Bureau of Meteorology's daily observations for Brisbane}
layout: power_and_weather
target: power
past:
  - min_temperature
  - max_temperature
  - rainfall
  - sunshine
  - max_wind_gust
  - solar_irradiance
  - temperature_9am
  - humidity_9am
  - cloud_9am
  - wind_speed_9am
  - temperature_3pm
  - humidity_3pm
  - cloud_3pm
  - wind_speed_3pm
start: "2015-01-01"
end: "2017-01-01"
resample: 30min
hours: [7, 17]
day_vectors: true
window: 9
horizon: 1
periods: []
val: 0.3
test: "2016-01-01"
