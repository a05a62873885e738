# Measured power of a PV system in Colorado every half hour, with weather. Part of the package.
defaults: [file, _self_]

name: pv_sample
files:
  - name: pv_sample.csv.gz
time: time
target: power_kw
past: [temperature, ghi]
future: [clear_sky_ghi]
window: 2d
horizon: 1d
periods: [1d]
steps_per_epoch: 25
