defaults: [_network, _self_]

_target_: tcn_lightning.models.neuralforecast.NBEATS
name: nbeats_generic
basis: generic
blocks: 1 # per stack
units: 128
learning_rate: 0.001
