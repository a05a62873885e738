# @package _global_
# The TPE search of Pal (2023), who does not give its ranges. For another dataset, give
# experiment=tcna_volatility, tcna_traffic or tcna_uber, and a hydra.sweep.dir of its own.
hydra:
  sweep:
    dir: outputs/tcna_search

sweep:
  name: tcna_search
  search: tpe
  trials: 30
  prune: false
  fixed: [experiment=tcna_bike, trainer.max_epochs=20]
  grids:
    - axes:
        - model.filters=2,4,8
        - model.heads=1,2
        - model.units=32,64,128
        - model.kernel_size=2,3,5
        - model.dropout=0.0,0.1,0.2
        - model.learning_rate=tag(log,interval(1e-4,3e-3))
