# The median of each series in training.
defaults: [persistence, _self_]

name: constant
cycles: 0
