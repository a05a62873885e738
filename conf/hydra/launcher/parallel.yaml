_target_: hydra_plugins.tcn_lightning_plugins.plugins.ParallelLauncher
workers: auto # one per GPU, or else one per core
