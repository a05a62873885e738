_target_: torch.optim.SGD
momentum: 0.9
nesterov: true
weight_decay: 0.0 # an L2 penalty
