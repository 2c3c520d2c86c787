# @package _global_
# Is a murmur audible, and what is it like? The model of `heartnet analyse`; it is shipped from data=circor_physionet.
defaults:
  - override /features: murmur_maps
  - override /balance: none
  - override /reduce: none
  - override /model: murmur_detector

pooling: odds
