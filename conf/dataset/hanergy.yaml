defaults: [_alice_springs, _self_]

name: hanergy
files:
  - name: 66-Site_DKA-M16_B-Phase.csv
    source: https://dkasolarcentre.com.au/download?location=alice-springs
end: "2017-01-01"
val: "2015-01-01"
test: "2016-01-01"
