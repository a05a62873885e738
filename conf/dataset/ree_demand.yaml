# Spain's electricity demand in MW every 10 minutes, from Red Eléctrica de España.
defaults: [file, _self_]

name: ree_demand
files:
  - name: hourly_20140102_20191101_train.csv
    url: https://raw.githubusercontent.com/pedrolarben/ElectricDemandForecasting-DL/0f45bfe279e2a21c21b8216a2f9ea59030531402/data/hourly_20140102_20191101_train.csv
    rows: 245376
    first: "2014-01-02T00:00"
    last: "2018-09-02T00:50"
  - name: hourly_20140102_20191101_test.csv
    url: https://raw.githubusercontent.com/pedrolarben/ElectricDemandForecasting-DL/0f45bfe279e2a21c21b8216a2f9ea59030531402/data/hourly_20140102_20191101_test.csv
    sha256: dc67fe6a0f5fee341cdbeec9b59b28e2176fc0a373ecfcf75596f253b04c9e9e
    rows: 61343
    first: "2018-09-02T01:00"
    last: "2019-11-01T23:40"
time: datetime
target: value
timezone: Europe/Madrid
holidays: ES
window: 144
horizon: 24
periods: [1d, 7d]
val: 0.1
test: "2018-09-02T01:00"
