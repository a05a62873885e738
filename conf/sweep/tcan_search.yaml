# @package _global_
# The Bayesian search of Lin, Koprinska and Rana (2021). For another dataset, give
# experiment=tcan_sanyo or tcan_hanergy, and a hydra.sweep.dir of its own.
hydra:
  sweep:
    dir: outputs/tcan_search

sweep:
  name: tcan_search
  search: tpe
  trials: 20
  prune: false
  fixed: [experiment=tcan_solar, dataset.nested=true] # its own split, as in section IV.B
  grids:
    - axes:
        - model.dropout=0.0,0.1,0.2
        - model.kernel_size=3,4
      columns: [model.filters]
      rows:
        - [[20, 16]]
        - [[20, 12]]
        - [[20, 8]]
        - [[20, 6]]
        - [[20, 4]]
        - [[16, 12]]
        - [[16, 8]]
        - [[16, 6]]
        - [[16, 4]]
        - [[12, 8]]
        - [[12, 6]]
        - [[12, 4]]
        - [[8, 6]]
        - [[8, 4]]
        - [[6, 4]]
        - [[20, 16, 12]]
        - [[20, 16, 8]]
        - [[20, 16, 6]]
        - [[20, 16, 4]]
        - [[20, 12, 8]]
        - [[20, 12, 6]]
        - [[20, 12, 4]]
        - [[20, 8, 6]]
        - [[20, 8, 4]]
        - [[20, 6, 4]]
        - [[16, 12, 8]]
        - [[16, 12, 6]]
        - [[16, 12, 4]]
        - [[16, 8, 6]]
        - [[16, 8, 4]]
        - [[16, 6, 4]]
        - [[12, 8, 6]]
        - [[12, 8, 4]]
        - [[12, 6, 4]]
        - [[8, 6, 4]]
