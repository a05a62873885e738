# @package _global_
# Table 1 of Pal (2023), who does not give the sizes. Its TCN is the one of Darts.
defaults:
  - _tcna
  - override /model: tcn_shifted
  - override /dataset: traffic
  - _self_
