# The split of Pal (2023): 70%, 20% and 10%. The paper states no window or horizon.
defaults: [file, _self_]

window: 60
horizon: 1
val: 0.2222
test: 0.1
