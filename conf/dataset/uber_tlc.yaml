# Hourly Uber pickups at one location in New York, with five that move like it.
defaults: [_tcna, _self_]

name: uber_tlc
files:
  - name: uber-raw-data-janjune-15.csv.zip
    url: https://github.com/fivethirtyeight/uber-tlc-foil-response/raw/63bb878b76f47f69b4527d50af57aac26dead983/uber-trip-data/uber-raw-data-janjune-15.csv.zip
    first: "2015-01-01T00:00"
    last: "2015-06-30T23:00"
layout: pickups
time: time
target: "140"
past: ["236", "237", "233", "141", "238"]
periods: [1d, 7d]
