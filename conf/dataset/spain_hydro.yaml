# Spain's run-of-river hydro power in MW, as means of UTC days.
defaults: [file, _self_]

name: spain_hydro
files:
  - name: energy_dataset.csv
    folder: spain_energy
    also: [energy_dataset.csv.zip]
    url: https://raw.githubusercontent.com/unit8co/darts/2be8e43fbdc1265209f33bbe8bae81f3e4d9146f/datasets/energy_dataset.csv
    md5: f564ef18e01574734a0fa20806d1c7ee
    rows: 35064
    first: "2014-12-31T23:00"
    last: "2018-12-31T22:00"
time: time
target: generation hydro run-of-river and poundage
timezone: UTC
resample: 1d
horizon: 7
periods: [7d]
test: "2017-09-02"
