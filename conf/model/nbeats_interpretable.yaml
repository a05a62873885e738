defaults: [nbeats_generic, _self_]

name: nbeats_interpretable
basis: interpretable
