# Hourly charging of electric vehicles in Spain (CECOVEL). Its times are those of the wall clock.
defaults: [file, _self_]

name: ev_demand
files:
  - name: CECOVEL_train.csv
    url: https://raw.githubusercontent.com/pedrolarben/ElectricDemandForecasting-DL/0f45bfe279e2a21c21b8216a2f9ea59030531402/data/CECOVEL_train.csv
    sha256: 62ca17446c48e26e208c2a64add2231cdad635a1c140fa80ee34bde648009612
    rows: 8759
    first: "2015-03-02T00:00"
    last: "2016-02-29T23:00"
  - name: CECOVEL_test.csv
    url: https://raw.githubusercontent.com/pedrolarben/ElectricDemandForecasting-DL/0f45bfe279e2a21c21b8216a2f9ea59030531402/data/CECOVEL_test.csv
    sha256: aeb3eddfa1b397889a68d1af343f84d0d1957af2b6ab663f4b7f97061e50c212
    rows: 2207
    first: "2016-03-01T00:00"
    last: "2016-05-31T23:00"
time: timestamp
target: value
holidays: ES
window: 168
horizon: 48
periods: [1d, 7d]
val: 0.2
test: "2016-03-01T00:00"
