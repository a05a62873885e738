# @package _global_
defaults:
  - _tcan_alice_springs
  - override /dataset: sanyo
  - _self_

dataset: {batch_size: 256}
