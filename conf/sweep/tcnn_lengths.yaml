# @package _global_
# Figure 7 of Lin, Koprinska and Rana (2020): each winner of the grid at every sequence length.
hydra:
  sweep:
    dir: outputs/tcnn_lengths

sweep:
  name: tcnn_lengths
  grids:
    - axes:
        - experiment=tcnn_pv,tcnn_sanyo,tcnn_uq,mlp_pv,mlp_sanyo,mlp_uq,rnn_pv,rnn_sanyo,rnn_uq,lstm_pv,lstm_sanyo,lstm_uq,gru_pv,gru_sanyo,gru_uq
        - dataset.window=1,3,6,9,12,15,18
