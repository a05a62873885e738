# @package _global_
# The protocol of Lara-Benítez et al. (2020), which keeps the last epoch's weights.
defaults:
  - _plain
  - _self_

patience: null
model: {head: point, init: keras}
dataset: {isolate_test: true, shuffle_buffer: 1000}
