# @package _global_
# Table 1 of Pal (2023), who does not give the sizes.
defaults:
  - _tcna
  - override /model: tft
  - override /dataset: traffic
  - _self_
