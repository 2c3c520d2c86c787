defaults: [standardise, _self_]
select:
  _target_: heartnet.selection.f_ratio.FRatio
  keep: null
