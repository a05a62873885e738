model:
  head: quantile
  loss: mae
  spread: variance
  val_loss: point
  weigh_series: auto
  calibrate: auto
  follow_errors: true
  level: true
  relative: true
  context: true
  in_context: true
  effects: 0.5
  shifts: 0.2
  outages: 0.1
  seasonal: true
  seasonal_cycles: 4
  slow_cycles: 28
  calendar: true
  calendar_code: cyclic
  embedding: auto
  init: own
  dropout: auto
  learning_rate: 0.006
  schedule: one_cycle
  decay_epochs: 15
  decay_factor: 0.8
  weight_decay: 0.5
  averaging: 0.99
  decoder: steps
  decoder_width: 4
  known_future: decoder
  _target_: tcn_lightning.models.tcn.TCN
  name: tcn
  kernel_size: 3
  dilations: powers
  blocks: 1
  filters: 4
record:
  format: 3
  command: python -m tcn_lightning.update run=/tmp/tmp2_e2lplr data=/tmp/tmp2_e2lplr/newer.parquet
    out=updated
  fingerprint: null
  updated_from: /tmp/tmp2_e2lplr
  versions:
    python: 3.11.7
    tcn-lightning: 0.1.0
    torch: 2.13.0+cpu
    lightning: 2.6.6
    numpy: 2.4.6
    pandas: 3.1.2
    entmax: '1.3'
    holidays: '0.111'
