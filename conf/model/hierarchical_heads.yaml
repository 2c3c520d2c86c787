_target_: heartnet.models.hierarchical_heads.HierarchicalHeads
hidden: [64]
tree: null  # the healthy class against the rest, then the rest; or as model=hierarchy takes it
members: 1
optimiser:
  _target_: heartnet.models.optimisers.Backprop
  epochs: 30
  batch_size: 64
  learning_rate: 0.02
  momentum: 0.9
  l2: 1
