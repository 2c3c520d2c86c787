# @package _global_
# The shipped murmur network, or model.start=RUN_DIR, adapted to your classes and your stethoscope.
defaults:
  - override /segmenter: of_start
  - override /features: of_start
  - override /balance: none
  - override /reduce: none
  - override /model: fine_tuning
