# @package _global_
# Classifies recordings as normal or abnormal with the murmur network. The pretrained model of `heartnet predict` is
# this experiment with data=circor_physionet data.task=screening.
defaults:
  - override /features: murmur_spectrograms
  - override /balance: none
  - override /reduce: none
  - override /model: screening

pooling: odds
