tensorboard:
  _target_: lightning.pytorch.loggers.TensorBoardLogger
  save_dir: null # the run folder
  name: tensorboard
  version: "" # a resumed run goes on with its curves
  default_hp_metric: false
