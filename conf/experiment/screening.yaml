# @package _global_
# Normal or abnormal, from the murmur network. The model of `heartnet predict`; it is shipped from
# data=circor_physionet data.task=screening.
defaults:
  - override /features: murmur_maps
  - override /balance: none
  - override /reduce: none
  - override /model: screening
