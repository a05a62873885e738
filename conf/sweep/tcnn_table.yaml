# @package _global_
# The errors of Lin, Koprinska and Rana (2020). Every run scores persistence too.
hydra:
  sweep:
    dir: outputs/tcnn_table

sweep:
  name: tcnn_table
  grids:
    - axes:
        - experiment=tcnn_pv,tcnn_sanyo,tcnn_uq,mlp_pv,mlp_sanyo,mlp_uq,rnn_pv,rnn_sanyo,rnn_uq,lstm_pv,lstm_sanyo,lstm_uq,gru_pv,gru_sanyo,gru_uq
