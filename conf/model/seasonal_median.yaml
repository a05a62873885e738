defaults: [seasonal_naive, _self_]

name: seasonal_median
cycles: 4
