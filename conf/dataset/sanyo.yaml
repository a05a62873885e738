defaults: [_alice_springs, _self_]

name: sanyo
files:
  - name: 69-Site_DKA-M4_B-Phase.csv
    source: https://dkasolarcentre.com.au/download?location=alice-springs
end: "2018-01-01"
val: "2016-01-01"
test: "2017-01-01"
