defaults: [_self_, standardise]
correlate:
  _target_: heartnet.selection.normal_correlation.NormalCorrelation
  points: 50
  compress: true
