# Your own file. The named datasets start from these keys too. See docs/configuration.md.
name: file
path: null
files: []
layout: null
recognise: true
join: []
# Columns
time: []
series: []
only: []
sample: auto
sample_seed: 0
wide: false
target: []
past: []
future: []
static: []
categorical: []
issued: null
# How the file is written; null finds out
encoding: null
delimiter: null
decimal: null
dayfirst: null
time_format: null
header: null
sheet: null
member: null
missing: []

# Time axis
timezone: null
written_in: null
year: null
stamps: auto
fillers: refuse
holidays: null
working_days: true
start: null
end: null
exclude: []
duplicates: refuse
cumulative: false
hold: auto
resample: null
aggregate: mean
hours: null

# Solar studies
day_vectors: false
daily: []
noisy: []
noise: 0.2
noise_seed: 0
noise_in: all
fill: profile

# Task
window: auto
horizon: auto
gap: 0
delay: 0
issue_at: null
local_lags: true
periods: auto
bounds: auto
scaling: standard
robust_scaling: true
scale_on: training
label_effects: true
screen: true
bridge: true

# Scoring
val: 0.15
test: 0.15
own_spans: true
nested: false
stride: 1
isolate_test: false

# Batches
batch_size: auto
origins_per_pass: auto
thinning: cycle
steps_per_epoch: auto
short_history: true
shuffle_buffer: null
train_stride: 1
val_origins: 2048
