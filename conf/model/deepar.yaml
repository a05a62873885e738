defaults: [_network, _self_]

_target_: tcn_lightning.models.deepar.DeepAR
name: deepar
head: gaussian
loss: nll
layers: 2
units: 40
in_context: false
