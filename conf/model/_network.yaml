# What all trained models share.
head: quantile # point, gaussian or quantile
loss: mae # of the point forecast: mae or mse; or nll alone, with a gaussian head
weigh_series: true # by their scale, as pooled scores do
calibrate: true # fit the 80% band on the validation part

level: true # forecast the change from the last value
seasonal: true # read and blend the same points of earlier cycles
seasonal_cycles: 4
slow_cycles: 28 # of a second, steadier median, for data with only one period
calendar: true # local time of day, weekday and time of year; or fields, such as [hour,month]
calendar_code: cyclic # of named fields: number, cyclic or one_hot
embedding: 0 # width of a learned vector per series

dropout: 0.0 # auto is 0.2 below 100,000 training points, and otherwise 0
learning_rate: 0.003
schedule: one_cycle # constant or decay
decay_epochs: 15
decay_factor: 0.8
weight_decay: 0.5
averaging: 0.99 # decay of a moving average of the weights; 0 for none
