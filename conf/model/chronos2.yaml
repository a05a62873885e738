_target_: tcn_lightning.models.chronos.Chronos
name: chronos2
checkpoint: amazon/chronos-2 # a model of the Hugging Face hub, or a folder
revision: null # of the hub; null takes the latest, and the run then keeps to that
context_length: 2048 # steps; time grows in step with it
calibrate: auto
follow_errors: true
