# @package _global_
# Table I of Lin, Koprinska and Rana (2021).
defaults:
  - _tcan_sanyo
  - override /model: tcan
  - _self_

model:
  filters: [12, 6]
  kernel_size: 2
  dropout: 0.1
  sliding: true
  scaled_attention: false
  # These are in the authors' code, and not in the text.
  init: xavier
  spread: deviation
  val_loss: likelihood
