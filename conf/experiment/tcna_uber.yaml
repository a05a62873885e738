# @package _global_
# Table 1 of Pal (2023), who does not give the sizes.
defaults:
  - _tcna
  - override /model: tcna
  - override /dataset: uber_tlc
  - _self_

model: {known_future: none}
