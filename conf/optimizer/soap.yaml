# Adam along the principal axes of the gradients. It needs about half of AdamW's steps.
# The rate is model.learning_rate, and model.weight_decay shrinks the weights under any optimiser.
# Other arguments need a plus: +optimizer.betas=[0.9,0.95]
_target_: tcn_lightning.optim.soap.SOAP
