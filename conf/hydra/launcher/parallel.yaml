_target_: hydra_plugins.tcn_lightning_plugins.plugins.ParallelLauncher
workers: auto # runs_per_gpu for each GPU, or else one per core
runs_per_gpu: 1 # at a time; a default network fills a fraction of a modern GPU
