# @package _global_
# The grid of Lara-Benítez et al. (2020): 1,917 results. The learning rate is constant, so one
# training scored at three epochs gives three of them.
hydra:
  sweep:
    dir: outputs/demand_grid

sweep:
  name: demand_grid
  fixed:
    - trainer.max_epochs=100
    - score_at=[25,50,100]
    - save_forecasts=false
  grids:
    - axes:
        - experiment=tcn_ree
        - dataset=ree_demand
        - model=tcn
        - model.filters=32,64,128
        - dataset.batch_size=64,128,256
      columns: [dataset.window, model.kernel_size, model.blocks, model.dilations, seed]
      rows:
        - [144, 2, 3, [1, 3, 6, 12, 24], 0]
        - [144, 3, 1, [1, 3, 6, 12, 24, 48], 0]
        - [144, 3, 2, [1, 3, 6, 12, 24], 0]
        - [144, 3, 3, [1, 2, 4, 8, 16], 0]
        - [144, 3, 4, [1, 3, 6, 12], 0]
        - [144, 4, 3, [1, 3, 6, 12], 0]
        - [144, 4, 4, [1, 3, 9], 0]
        - [144, 6, 1, [1, 3, 6, 12, 24], 0]
        - [144, 6, 2, [1, 3, 6, 12], 0]
        - [144, 6, 3, [1, 2, 4, 8], 0]
        - [144, 6, 4, [1, 3, 6], 0]
        - [168, 2, 3, [1, 5, 7, 14, 28], 0]
        - [168, 3, 1, [1, 5, 7, 14, 28, 56], 0]
        - [168, 3, 2, [1, 5, 7, 14, 28], 0]
        - [168, 3, 4, [1, 5, 7, 14], 0]
        - [168, 4, 3, [1, 5, 7, 14], 0]
        - [168, 6, 1, [1, 5, 7, 14, 28], 0]
        - [168, 6, 2, [1, 5, 7, 14], 0]
        - [168, 6, 4, [1, 5, 7], 0]
        - [288, 2, 3, [1, 3, 6, 12, 24, 48], 0]
        - [288, 3, 2, [1, 3, 6, 12, 24, 48], 0]
        - [288, 3, 3, [1, 2, 4, 8, 16, 32], 0]
        - [288, 3, 4, [1, 3, 6, 12, 24], 0]
        - [288, 4, 3, [1, 3, 6, 12, 24], 0]
        - [288, 6, 1, [1, 3, 6, 12, 24, 48], 0]
        - [288, 6, 2, [1, 3, 6, 12, 24], 0]
        - [288, 6, 3, [1, 2, 4, 8, 16], 0]
        - [288, 6, 4, [1, 3, 6, 12], 0]
        # The authors' script lists these dilations twice, so they ran twice.
        - [144, 2, 3, [1, 3, 6, 12, 24], 1]
        - [144, 3, 2, [1, 3, 6, 12, 24], 1]
        - [144, 6, 1, [1, 3, 6, 12, 24], 1]
        - [288, 3, 4, [1, 3, 6, 12, 24], 1]
        - [288, 4, 3, [1, 3, 6, 12, 24], 1]
        - [288, 6, 2, [1, 3, 6, 12, 24], 1]
    - axes:
        - experiment=lstm_ree
        - dataset=ree_demand
        - model=lstm
        - model.layers=1,2,3
        - model.units=32,64,128
        - dataset.window=144,168,288
        - dataset.batch_size=64,128,256
        - seed=0
    - axes:
        - experiment=tcn_ev
        - dataset=ev_demand
        - model=tcn
        - model.filters=32,64,128
        - dataset.batch_size=64,128,256
      columns: [dataset.window, model.kernel_size, model.blocks, model.dilations, seed]
      rows:
        - [168, 2, 3, [1, 5, 7, 14, 28], 0]
        - [168, 3, 1, [1, 5, 7, 14, 28, 56], 0]
        - [168, 3, 2, [1, 5, 7, 14, 28], 0]
        - [168, 3, 4, [1, 5, 7, 14], 0]
        - [168, 4, 3, [1, 5, 7, 14], 0]
        - [168, 6, 1, [1, 5, 7, 14, 28], 0]
        - [168, 6, 2, [1, 5, 7, 14], 0]
        - [168, 6, 4, [1, 5, 7], 0]
        - [336, 2, 3, [1, 5, 7, 14, 28, 56], 0]
        - [336, 3, 2, [1, 5, 7, 14, 28, 56], 0]
        - [336, 3, 4, [1, 5, 7, 14, 28], 0]
        - [336, 4, 3, [1, 5, 7, 14, 28], 0]
        - [336, 6, 1, [1, 5, 7, 14, 28, 56], 0]
        - [336, 6, 2, [1, 5, 7, 14, 28], 0]
        - [336, 6, 4, [1, 5, 7, 14], 0]
        - [672, 3, 4, [1, 5, 7, 14, 28, 56], 0]
        - [672, 4, 3, [1, 5, 7, 14, 28, 56], 0]
        - [672, 6, 2, [1, 5, 7, 14, 28, 56], 0]
        - [672, 6, 4, [1, 5, 7, 14, 28], 0]
    - axes:
        - experiment=lstm_ev
        - dataset=ev_demand
        - model=lstm
        - model.layers=1,2,3
        - model.units=32,64,128
        - dataset.window=168,336,672
        - dataset.batch_size=64,128,256
        - seed=0
