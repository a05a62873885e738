defaults: [_direct, _self_]

_target_: tcn_lightning.models.recurrent.Recurrent
name: lstm
cell: lstm
layers: 1
units: 64 # or one width per layer
