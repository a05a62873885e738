# The pretrained TCN as it is, with no training on this data.
_target_: tcn_lightning.models.pretrained.Pretrained
name: pretrained
weights: shipped # or the folder of your own pretraining
calibrate: false # auto corrects the width of its band on validation
follow_errors: false # true then keeps it in line with recent errors
