defaults: [_direct, _self_]

_target_: tcn_lightning.models.tcn.TCN
name: tcn
kernel_size: 3
dilations: powers # of two, as far as the window allows; auto also fills the rest of it
blocks: 1
filters: 32
learning_rate: 0.006
