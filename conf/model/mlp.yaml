defaults: [_direct, _self_]

_target_: tcn_lightning.models.mlp.MLP
name: mlp
layers: 2
units: 64 # or one width per layer
learning_rate: 0.001
