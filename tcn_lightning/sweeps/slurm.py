from tcn_lightning.launchers.slurm import lanes as lanes
