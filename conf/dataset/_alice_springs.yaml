# An array of the DKA Solar Centre: half-hourly power in kW from 07:00 to 17:00, with weather.
defaults: [file, _self_]

time: timestamp
target: Active_Power
past:
  - Weather_Temperature_Celsius
  - Weather_Relative_Humidity
  - Global_Horizontal_Radiation
  - Wind_Speed
start: "2011-01-01"
duplicates: mean
resample: 30min
hours: [7, 17]
window: 1d
horizon: 1d
periods: [1d]
stride: 1d
