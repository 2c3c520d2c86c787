_target_: heartnet.models.dropconnect.DropConnect
hidden: [35, 28]
drop: [0.2, 0.5, 0.5]
members: 8
optimiser:
  _target_: heartnet.models.optimisers.Backprop
  epochs: 150
  batch_size: 8
  learning_rate: 0.05
  momentum: 0.3
  l2: 0
