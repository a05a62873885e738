defaults: [tcnn_ar, _self_]

_target_: tcn_lightning.models.tcan.TCAN
name: tcan
dilations: auto # 1, 2, 4: attention covers the rest of the window
alpha: 1.5 # of entmax: 1 is softmax, 2 is sparsemax
scaled_attention: true
