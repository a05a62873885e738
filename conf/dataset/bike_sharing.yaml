# Hourly rentals by casual users of Washington's bicycles. cnt and registered would give them away.
defaults: [_tcna, _self_]

name: bike_sharing
files:
  - name: Bike-Sharing-Dataset.zip
    url: https://archive.ics.uci.edu/static/public/275/bike+sharing+dataset.zip
    rows: 17379
    first: "2011-01-01T00:00"
    last: "2012-12-31T23:00"
member: hour.csv
time: [dteday, hr]
target: casual
past: [weathersit, temp, atemp, hum, windspeed]
future: [season, holiday, workingday]
periods: [1d, 7d]
