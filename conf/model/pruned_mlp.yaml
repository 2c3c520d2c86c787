_target_: heartnet.models.pruned_mlp.PrunedMlp
ranking:
  _target_: heartnet.selection.svd_qrcp.SvdQrcp
hidden: 115
prune_hidden: true
steps: 8
tolerance: 0.015
gap: 3
energy: 0.995
grid: []
members: 1
optimiser:
  _target_: heartnet.models.optimisers.Backprop
  epochs: 60
  batch_size: 32
  learning_rate: 0.9
  momentum: 0.9
  convention: matlab
  error_goal: 0.003
