# @package _global_
# Any nn.Module, on the sound itself: model.network._target_=my.Net
defaults:
  - override /features: windows
  - override /balance: classes
  - override /reduce: none
  - override /model: network
