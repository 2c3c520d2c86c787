standardise:
  _target_: heartnet.selection.standardise.Standardise
  limit: 8
