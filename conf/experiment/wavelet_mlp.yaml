# @package _global_
# Lee, Lee and Hong
defaults:
  - override /features: dwt_approximation
  - override /balance: none
  - override /model: two_stage_mlp
protocol:  # the paper states none
  _target_: heartnet.folds.splits.Random
  folds: 5
