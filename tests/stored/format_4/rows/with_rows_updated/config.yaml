model:
  decoder: steps
  init: pretrained
  weights: weights.ckpt
  head: quantile
  loss: mae
  spread: variance
  val_loss: point
  weigh_series: auto
  calibrate: auto
  follow_errors: true
  level: true
  effects: 0.5
  shifts: 0.2
  outages: 0.1
  calendar: true
  calendar_code: cyclic
  embedding: auto
  dropout: auto
  learning_rate: 0.006
  schedule: one_cycle
  decay_epochs: 15
  decay_factor: 0.8
  weight_decay: auto
  averaging: 0.99
  known_future: decoder
  _target_: tcn_lightning.models.tcn.TCN
  name: tcn
  kernel_size: 3
  dilations: powers
  blocks: 1
  filters: 4
logger:
  name: none
record:
  format: 4
  command: python -m tcn_lightning.update run=first data=newer.parquet out=next
  updated_from: first
  id: tcn-39f8ae17136c
  parent: tcn-c7822ea61c80
  fingerprint: 05ac124d15fdc37b
  versions:
    python: 3.11.7
    tcn-lightning: 0.1.0
    torch: 2.13.0+cpu
    lightning: 2.6.6
    numpy: 2.4.6
    pandas: 3.1.2
    entmax: '1.3'
    holidays: '0.111'
