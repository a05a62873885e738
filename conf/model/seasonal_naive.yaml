_target_: tcn_lightning.models.naive.Naive
name: seasonal_naive
period: auto # the longest of dataset.periods, or a number of steps
cycles: 1
level: false # true moves the last cycle to the current level
calibrate: true
follow_errors: true
