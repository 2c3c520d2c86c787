defaults:
  - data: synthetic
  - segmenter: neural
  - quality: heart_sound
  - features: kay_agarwal
  - balance: per_source
  - reduce: standardise
  - model: dropconnect
  - split: grouped
  - ensemble: none
  - trainer: default
  - callbacks: none
  - logger: none
  - _self_
  - experiment: dropconnect
  - sweep: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
run_dir: null  # runs/EXPERIMENT-DATA-FINGERPRINT
overwrite: false
classes: null  # a list keeps only those classes
channel: null  # a number from 1, or a signal's name; null takes the heart sound by its name, or the loudest
validation: false  # also score an inner validation split of each training fold; sweeps always do
final_model: true  # false only scores, and saves no model
fold_models: false  # also save each fold's model, to try on that fold's test subjects
pooling: null  # how a patient's recordings become one answer: mean, most_abnormal, odds; null is the dataset's
cache: true
cache_dir: null  # HEARTNET_CACHE, or the user's cache folder
workers: null  # processes that extract features; null uses every core when that pays

# What split=paper means; each experiment sets its own.
protocol:
  _target_: heartnet.folds.splits.Grouped

hydra:
  output_subdir: null
  job:
    name: heartnet
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${run_dir}
    subdir: .
