# Hourly power of 137 simulated PV plants in Alabama, from NREL. One forecast a day, at midnight.
defaults: [file, _self_]

name: solar
files:
  - name: al-pv-2006.zip
    url: https://www.nrel.gov/grid/assets/downloads/al-pv-2006.zip # gone; a copy stands in
    rows: 1200120 # plants x hours
    first: "2006-01-01T00:00"
    last: "2006-12-31T23:00"
layout: nrel_plants
time: time
series: plant
target: power_mw
end: "2006-09-01"
window: 1d
horizon: 1d
periods: [1d]
stride: 1d
val: "2006-08-18"
test: "2006-08-25"
