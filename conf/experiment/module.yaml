# @package _global_
# Trains any LightningModule on the waveform, by its own steps and optimiser: model.module._target_=my.Lit
defaults:
  - override /features: windows
  - override /balance: classes
  - override /reduce: none
  - override /model: module
