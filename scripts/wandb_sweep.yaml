# A search that W&B drives:  wandb sweep scripts/wandb_sweep.yaml && wandb agent ENTITY/PROJECT/ID
name: tcn-ree-demand
project: tcn-lightning
method: bayes
run_cap: 30
metric:
  name: val/wape
  goal: minimize
parameters:
  model.filters:
    values: [16, 32, 64]
  model.kernel_size:
    values: [2, 3, 6]
  dataset.window:
    values: [144, 288]
  model.learning_rate:
    distribution: log_uniform_values
    min: 0.0003
    max: 0.01
command:
  - ${env}
  - ${interpreter}
  - -m
  - tcn_lightning.train
  - dataset=ree_demand
  - ${args_no_hyphens} # Hydra takes key=value, not --key=value
