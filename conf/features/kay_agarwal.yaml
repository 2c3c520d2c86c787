defaults:
  - cwt@families.cwt
  - mfcc@families.mfcc
  - inter_beat@families.inter_beat
  - complexity@families.complexity
  - _self_
_target_: heartnet.features.base.Concatenated
