# @package _global_
# Ari and Saha
defaults:
  - override /features: dwt_energy
  - override /balance: none
  - override /model: pruned_mlp
protocol:  # half of the subjects train and half test; here each half does both
  _target_: heartnet.folds.splits.Grouped
  folds: 2
