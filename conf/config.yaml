defaults:
  - data: synthetic
  - task: null  # the kind of target; null is the data's own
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
run_dir: null  # null means runs/METHOD-DATA-FINGERPRINT
overwrite: false
classes: null  # a list of the classes to keep; null keeps all
channel: null  # a number from 1, or a signal's name; null picks the channel named as heart sound, or else the loudest
signals: [pcg]  # what a network hears, by name or channel number, such as [pcg,ecg]; pcg is the heart sound
targets: null  # columns to predict in place of the label, each a class or a number: {murmur:class,height:number}
metadata: []  # columns that experiment=patient gets beside the sound, such as [age,sex]
train_share: 1  # the share of each training fold's subjects to train on, for a learning curve
states: false  # use corrected states in place of the segmenter's: true for the data's own annotations, or a folder
validation: false  # also score an inner validation set within each training fold; sweeps over more than seeds do
final_model: true  # also train and save a final model; false only computes the scores
fold_models: false  # also save each fold's model, to try on that fold's test subjects
include_seen: false  # evaluate and fine_tune: also score the subjects whose audio the saved model was trained on
fold: null  # do only this fold, from 0, or `final`; with -m, a list of them or `all` makes each its own job
pooling: null  # how to combine a patient's predictions: mean, most_abnormal or odds; null is the data's rule, or in evaluate the model's
cache: true
cache_dir: null  # null means $HEARTNET_CACHE, or else the user's cache folder
workers: null  # processes that extract features; null uses every core if the dataset is large enough

# The split that split=paper selects. The experiment of each published method sets its own.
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
