# @package _global_
# Learns from all of a patient's recordings together, with attention, and from any metadata=[age,sex].
defaults:
  - override /features: windows
  - override /balance: classes
  - override /reduce: none
  - override /model: network

features:
  metadata: ${metadata}
model:
  batch_size: 8  # patients
