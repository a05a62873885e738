_target_: torch.optim.Adam
weight_decay: 0.0 # an L2 penalty. Add model.weight_decay=0 to train without the decay of AdamW
