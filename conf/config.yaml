defaults:
  - _launching
  - _self_
  - model: tcn
  - dataset: pv_sample
  - trainer: auto
  - logger: wandb
  - optimizer: soap
  - callbacks: none
  - experiment: null
  - sweep: null
  - debug: null
  - override hydra/sweeper: resumable
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
folds: null # cross-validate at this many origins before the test part, and then train the best setting
fold: null # train only this one of them; 1 is the earliest
patience: auto # validation picks the epoch; a number also stops after so many without a gain; null trains all and keeps the last
min_gain: 0.005 # wind down early once a quarter of the epochs gains less than this share; or null, as in a sweep
epoch_margin: 0.05 # keep a later epoch unless its validation loss is this share above the best
score_at: [] # also score the weights of these epochs
pause_at: null # stop after this epoch, to be resumed later
catch_up: auto # then learn from the validation part too, for this share of the training steps
learn_all: auto # current.ckpt also learns from the test part; auto does so for your own file
update_every: null # replay updates this often in the backtest, such as 7d
quantiles: [] # levels to give beside q10, q50 and q90
refit: false # then train a final model on all the data
init_from: null # a run to fine-tune
save_forecasts: true # forecasts.parquet and forecast.png
dry_run: false # only list the jobs
