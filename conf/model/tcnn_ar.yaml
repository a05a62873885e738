defaults: [_network, _self_]

_target_: tcn_lightning.models.tcnn_ar.AutoregressiveTCNN
name: tcnn_ar
learning_rate: 0.005
kernel_size: 3
dilations: auto # doubling, as far as the window allows
blocks: 1
filters: 32 # or one width per dilation
sliding: false # true encodes each step's window afresh, as the paper does
