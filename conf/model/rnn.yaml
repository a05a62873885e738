defaults: [lstm, _self_]

name: rnn
cell: rnn
