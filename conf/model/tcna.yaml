defaults: [_direct, _self_]

_target_: tcn_lightning.models.tcna.TCNA
name: tcna
kernel_size: 3
dilations: auto # 1, 2, 4: attention covers the rest of the window
filters: 2 # per input
heads: 2
units: 64
learning_rate: 0.001
