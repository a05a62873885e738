app_name: tcn-lightning
header: ""
footer: ""
template: |-
  Train a forecaster, or with -m a sweep of them.

    python -m tcn_lightning.train
    python -m tcn_lightning.train -m model=tcan,tcn dataset=ree_demand
    python -m tcn_lightning.train dataset=file dataset.path=load.csv dataset.target=load dataset.horizon=24
    python -m tcn_lightning.train -m sweep=demand_grid hydra/launcher=slurm dry_run=true

  Choose group=option (names that start with _ are shared parts):

  $APP_CONFIG_GROUPS
  hydra/launcher: parallel, slurm

  Set any key with key=value. --cfg job prints them all, and docs/configuration.md explains them.
  Other commands, each with --help: describe, predict, update, evaluate, explain, report, export.
