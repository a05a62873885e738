name: wandb
project: tcn-lightning
entity: null
mode: auto # online when logged in, otherwise offline
tags: []
log_model: false # upload the checkpoint that predict uses
