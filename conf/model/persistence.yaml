defaults: [seasonal_naive, _self_]

name: persistence
period: 1
