# Models that give the whole horizon at once.
defaults: [_network, _self_]

known_future: decoder # who reads what is known of the horizon: decoder, window or none
