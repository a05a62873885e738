# SOAP with longer memories, which a training of many thousand steps can afford.
defaults: [soap, _self_]
betas: [0.92, 0.99]
