# Several GPUs of one machine.
defaults: [gpu, _self_]

devices: 2
