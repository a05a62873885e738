mlflow:
  _target_: lightning.pytorch.loggers.MLFlowLogger
  experiment_name: tcn-lightning
  run_name: null # the model, the dataset and what a sweep varies
  tracking_uri: null # MLFLOW_TRACKING_URI, or else mlflow.db in the working folder
