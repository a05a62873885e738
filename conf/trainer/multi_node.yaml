# Several machines, through hydra/launcher=slurm. devices counts per node.
defaults: [gpu, _self_]

devices: 4
num_nodes: 2
