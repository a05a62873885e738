# Hourly occupancy of one road sensor near San Francisco, with five that move like it.
defaults: [_tcna, _self_]

name: traffic
files:
  - name: traffic.csv
    url: https://raw.githubusercontent.com/unit8co/darts/2be8e43fbdc1265209f33bbe8bae81f3e4d9146f/datasets/traffic.csv
    md5: a2105f364ef70aec06c757304833f72a
    rows: 17544
    first: "2015-01-01T00:00"
    last: "2016-12-31T23:00"
header: 1 # its names are numbers
time: Date
target: "617"
past: ["632", "26", "562", "410", "442"]
periods: [1d, 7d]
