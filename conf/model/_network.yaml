# What all trained models share.
head: quantile # point, gaussian or quantile
loss: mae # of the point forecast: mae or mse; or nll alone, with a gaussian head
spread: variance # what a gaussian head's softplus gives; or deviation
val_loss: point # what chooses the epoch; or likelihood, as TCAN's authors have it
weigh_series: auto # by their size and by how easy they are; false counts them alike
calibrate: auto # correct the width of the 80% band on validation; true does each step and side
follow_errors: true # and then keep it in line with recent errors

level: true # forecast the change from the last value
relative: true # to the level and scale of the recent past, with spikes drawn in
context: true # read each covariate with its changes and its recent mean
in_context: true # learn from the weeks before each origin, with no update of weights
effects: 0.5 # share of training stretches augmented with an effect of the covariates
shifts: 0.2 # share augmented with a change of level
outages: 0.1 # share augmented with gaps in their covariates
seasonal: true # read and blend the same points of earlier cycles
seasonal_cycles: 4
slow_cycles: 28 # of a second, steadier median, for data with only one period
calendar: true # local time of day, weekday and time of year; or fields, such as [hour,month]
calendar_code: cyclic # of named fields: number, cyclic or one_hot
embedding: auto # width of a learned vector per series; auto also takes new series

init: own # initial weights; or keras or xavier, as in the papers
dropout: 0.0 # auto is 0.2 below 100,000 training points, and otherwise 0
learning_rate: 0.003
schedule: one_cycle # constant or decay
decay_epochs: 15
decay_factor: 0.8
weight_decay: 0.5
averaging: 0.99 # decay of an EMA of the weights; 0 for none
