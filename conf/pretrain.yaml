defaults:
  - _launching
  - trainer: auto
  - logger: wandb
  - optimizer: soap_long
  - callbacks: none
  - _self_
  - recipe: null
  - override hydra/sweeper: resumable
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

job: pretrain
seed: 0
pause_at: null # stop after this epoch, to be resumed later
dry_run: false # only list the jobs

model:
  name: pretraining
  width: 128 # of the decoder
  depth: 3
  filters: 48 # of the TCN
  convolutions: true # false leaves the TCN out, to measure what it earns
  learning_rate: 0.001
  weight_decay: 0.05
  init_from: null # weights to go on from: shipped, or the folder of another pretraining

dataset:
  name: corpus
  path: null # a folder with a file for each dataset
  reading: {} # how the files are read, as in +dataset.reading.series=meter
  holidays: {} # the files of each region, as in +dataset.holidays.DE=[berlin_*]
  held_out: auto # the names of the files that only validate; auto is every fifth
  made: 0.35 # the share of stretches that are generated
  batch_size: 16 # stretches of hourly steps; shorter steps get fewer, and longer ones more
  steps_per_epoch: 500
