# @package _global_
# Table 1 of Pal (2023): five seeds of 30 epochs.
hydra:
  sweep:
    dir: outputs/tcna_table

sweep:
  name: tcna_table
  fixed: [seed=range(5)]
  grids:
    - axes:
        - experiment=tcna_bike,tcn_bike,nbeats_bike,nhits_bike,tft_bike
    - axes:
        - experiment=tcna_volatility,tcn_volatility,nbeats_volatility,nhits_volatility,tft_volatility
    - axes:
        - experiment=tcna_traffic,tcn_traffic,nbeats_traffic,nhits_traffic,tft_traffic
    - axes:
        - experiment=tcna_uber,tcn_uber,nbeats_uber,nhits_uber,tft_uber
