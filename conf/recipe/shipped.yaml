# @package _global_
# How the weights in the package were made. docs/model-card.md lists the corpus.
trainer:
  precision: bf16-mixed
  max_epochs: 40
dataset:
  reading: {target: y, series: series}
  holidays:
    US: [us_load_*, chicago_rail_daily, price_ercot_*]
    CA-ON: [ontario_grid, price_ontario]
    DE: [german_*, simbench_*]
    "NO": [price_norway]
    FR: [sceaux_house]
    GB-ENG: [wpd_substation, online_retail_daily]
    AU-NSW: [sydney_net_load]
    AU-VIC: [melbourne_pedestrians]
  held_out:
    - aemo_wind_solar_farm
    - genome_buildings
    - german_dwellings
    - groundwater
    - heat_sonderborg
    - met_mast_reanalysis
    - mobility_daily
    - ontario_grid
    - price_ch_pl
    - spain_fuels_monthly
    - valencia_air
    - wpd_substation
