# One GPU with bfloat16 (Ampere or newer).
defaults: [auto, _self_]

accelerator: gpu
precision: bf16-mixed
