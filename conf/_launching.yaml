# How the jobs of `train` and `pretrain` are swept and where they go.
sweep:
  name: null
  grids: []
  fixed: []
  search: grid # grid, tpe, halving or auto
  sample: null # run only this many of the jobs, drawn at random
  sample_seed: 0
  estimate: false # time a few steps, and say how long the sweep would take
  finals: 1 # with folds: how many of the best settings get a final model
  trials: 30 # tpe: in all
  parallel: 1 # tpe, auto: jobs launched together
  prune: true # tpe: stop trials that fall behind the median
  min_epochs: 3 # halving: epochs of the first round; tpe: epochs before any pruning
  factor: 3 # halving: one job in this many goes on
  budget: 10min # auto: the time of one launch
  include: [] # auto: models to add, such as chronos2

hydra:
  output_subdir: null
  callbacks:
    home_folders:
      _target_: hydra_plugins.tcn_lightning_plugins.plugins.HomeFolders
  job:
    name: tcn-lightning
    chdir: false
  run:
    dir: outputs/${now:%Y%m%d-%H%M%S-%f}-${model.name}-${dataset.name}
  sweep:
    dir: outputs/${now:%Y%m%d-%H%M%S-%f}-sweep
