# @package _global_
defaults:
  - _tcan_alice_springs
  - override /dataset: hanergy
  - _self_
