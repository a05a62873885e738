# @package _global_
# One epoch on the CPU, which stops at the operation that first gives a NaN.
defaults:
  - override /logger: none
trainer:
  accelerator: cpu
  devices: 1
  precision: 32-true
  max_epochs: 1
  detect_anomaly: true
