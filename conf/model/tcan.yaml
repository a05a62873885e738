defaults: [_network, _self_]

_target_: tcn_lightning.models.tcan.TCAN
name: tcan
head: gaussian
learning_rate: 0.005
kernel_size: 3
dilations: auto # 1, 2, 4: attention covers the rest of the window
blocks: 1
filters: 32 # or one width per dilation
alpha: 1.5 # of entmax: 1 is softmax, 2 is sparsemax
scaled_attention: true
sliding: false # true encodes each step's window afresh, as the paper does
