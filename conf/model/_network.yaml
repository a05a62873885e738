# What all trained models share.
decoder: steps # the pretrained network, which also reads this model's state; linear is as published
init: pretrained # own starts from nothing; so do keras and xavier, as in the papers
weights: shipped # or the folder of your own pretraining

head: quantile # point, gaussian or quantile
loss: mae # of the point forecast: mae or mse; or nll alone, with a gaussian head
spread: variance # what a gaussian head's softplus gives; or deviation
val_loss: point # what chooses the epoch; or likelihood, as TCAN's authors have it
weigh_series: auto # by their size; false counts them alike
calibrate: auto # a band for models that learn none, from validation; true fits it for any model
follow_errors: true # keep the band in line with recent errors

level: true # read each step's change; a linear decoder also forecasts the change from the last value
effects: 0.5 # share of training stretches augmented with an effect of the covariates
shifts: 0.2 # share augmented with a change of level
outages: 0.1 # share augmented with gaps in their covariates
calendar: true # local time of day, weekday and time of year; or fields, such as [hour,month]
calendar_code: cyclic # of named fields: number, cyclic or one_hot
embedding: auto # width of a learned vector per series; auto also takes new series

dropout: auto # about 0.2 on small data, and none on large
learning_rate: 0.003
schedule: one_cycle # constant or decay
decay_epochs: 15
decay_factor: 0.8
weight_decay: auto # 1.5, and less beyond 16,000 training steps
averaging: 0.99 # decay of an EMA of the weights; 0 for none
