defaults: [_network, _self_]

_target_: tcn_lightning.models.tcn_shifted.ShiftedTCN
name: tcn_shifted
kernel_size: 3
dilations: auto # the fewest powers of the base that span the window
dilation_base: 2
filters: 16
weight_norm: true
