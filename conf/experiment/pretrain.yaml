# @package _global_
# Pretrains a network without labels. Fine-tune it with experiment=fine_tune model.start=RUN_DIR.
defaults:
  - override /task: contrastive
  - override /features: windows
  - override /balance: none
  - override /reduce: none
  - override /model: network
  - override /split: holdout
