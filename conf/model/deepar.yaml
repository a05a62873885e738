defaults: [_network, _self_]

_target_: tcn_lightning.models.deepar.DeepAR
name: deepar
layers: 2
units: 40
