model_checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  dirpath: null # checkpoints/ in the run folder
  monitor: val/wape
  save_top_k: 3
