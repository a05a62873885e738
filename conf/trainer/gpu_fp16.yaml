# One GPU that has no bfloat16, such as a V100 or T4.
defaults: [gpu, _self_]

precision: 16-mixed
