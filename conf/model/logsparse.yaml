defaults: [_network, _self_]

_target_: tcn_lightning.models.logsparse.LogSparse
name: logsparse
layers: 2
units: 32
heads: 4
kernel_size: 3 # of queries and keys
local_steps: 3 # seen densely, before the gaps begin to double
