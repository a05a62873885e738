# The S&P 500's daily close, with its realised variance over 5 and 10 minutes.
defaults: [_tcna, _self_]

name: volatility
files:
  - name: spx_realized.csv
    also: [oxfordmanrealizedvolatilityindices.csv, oxfordmanrealizedvolatilityindices.zip]
    source: the discontinued Oxford-Man Realized Library
series: symbol
only: [.SPX]
target: close_price
past: [rv5, rv10]
periods: []
