# @package _global_
# The grid of Lin, Koprinska and Rana (2020), section V.C. Narrow it with experiment=tcnn_pv,lstm_pv.
hydra:
  sweep:
    dir: outputs/tcnn_grid

sweep:
  name: tcnn_grid
  fixed:
    - dataset.window=1,3,6,9,12,15,18
    - model.dropout=0.1,0.2
    - trainer.gradient_clip_val=null,0.5
    - save_forecasts=false
  grids:
    - axes:
        - experiment=tcnn_pv,tcnn_sanyo,tcnn_uq
        - model.filters=25,35
        - model.kernel_size=3,5,7
        - model.dilations=[1,2,4],[1,2,4,8],[1,2,4,8,16,32]
      columns: &rate_keys [model.learning_rate, model.decay_factor]
      rows: &rates [[0.005, 0.8], [0.01, 0.5]]
    - axes:
        - experiment=mlp_pv,mlp_sanyo,mlp_uq,rnn_pv,rnn_sanyo,rnn_uq,lstm_pv,lstm_sanyo,lstm_uq,gru_pv,gru_sanyo,gru_uq
        - model.units=[25],[30],[35],[40],[35,25],[40,25],[40,30,25],[40,35,25]
      columns: *rate_keys
      rows: *rates
