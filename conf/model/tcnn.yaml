defaults: [_direct, _self_]

_target_: tcn_lightning.models.tcnn.TCNN
name: tcnn
kernel_size: 3
dilations: auto # doubling, as far as the window allows
blocks: 1
filters: 32 # or one width per dilation
learning_rate: 0.006
