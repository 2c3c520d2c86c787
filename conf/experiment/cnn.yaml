# @package _global_
# Built to travel: within each source both classes weigh the same, so the stethoscope is no clue.
defaults:
  - override /quality: learned
  - override /features: beat_maps
  - override /balance: sources_and_classes
  - override /reduce: none
  - override /model: cnn_average
