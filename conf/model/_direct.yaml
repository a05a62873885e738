# Models that give the whole horizon at once.
defaults: [_network, _self_]

decoder: steps # or linear, as in the papers
decoder_width: 32
known_future: decoder # who reads what is known of the horizon: decoder, window or none
