# @package _global_
# Table II of Lin, Koprinska and Rana (2021). Its persistence is the seasonal_naive of every run.
hydra:
  sweep:
    dir: outputs/tcan_table

sweep:
  name: tcan_table
  grids:
    - axes:
        - experiment=tcan_solar,tcnn3_solar,tcnn4_solar,deepar_solar,logsparse_solar,nbeats_generic_solar,nbeats_interpretable_solar
    - axes:
        - experiment=tcan_sanyo,tcnn3_sanyo,tcnn4_sanyo,deepar_sanyo,logsparse_sanyo,nbeats_generic_sanyo,nbeats_interpretable_sanyo
    - axes:
        - experiment=tcan_hanergy,tcnn3_hanergy,tcnn4_hanergy,deepar_hanergy,logsparse_hanergy,nbeats_generic_hanergy,nbeats_interpretable_hanergy
