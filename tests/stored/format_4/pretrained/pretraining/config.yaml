trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: 3
  max_steps: -1
  max_time: null
  limit_train_batches: null
  accumulate_grad_batches: 1
  gradient_clip_val: 1.0
  deterministic: false
  enable_progress_bar: true
logger:
  name: none
optimizer:
  _target_: torch.optim.AdamW
callbacks: {}
job: pretrain
seed: 0
pause_at: 2
dry_run: false
model:
  name: pretraining
  width: 8
  depth: 1
  filters: 4
  convolutions: true
  learning_rate: 0.01
  weight_decay: 0.05
  init_from: null
dataset:
  name: corpus
  path: corpus
  reading:
    target: y
  holidays: {}
  held_out: auto
  made: 0.35
  batch_size: 3
  steps_per_epoch: 5
record:
  format: 4
  command: python -m tcn_lightning.pretrain dataset.path=corpus +dataset.reading.target=y
    dataset.batch_size=3 logger=none dataset.steps_per_epoch=5 trainer.max_epochs=3
    model.learning_rate=0.01 model.width=8 model.depth=1 model.filters=4 optimizer=adamw
    pause_at=2
  fingerprint: eef08fe7f76d844d
  held_out: 2f411b350ae74166
  versions:
    python: 3.11.7
    tcn-lightning: 0.1.0
    torch: 2.13.0+cpu
    lightning: 2.6.6
    numpy: 2.4.6
    pandas: 3.1.2
    entmax: '1.3'
    holidays: '0.111'
