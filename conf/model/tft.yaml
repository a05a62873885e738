defaults: [_network, _self_]

_target_: tcn_lightning.models.neuralforecast.TFT
name: tft
units: 16
heads: 2
