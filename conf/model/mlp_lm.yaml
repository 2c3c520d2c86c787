_target_: heartnet.models.mlp.Mlp
hidden: [22]
activation: sigmoid
output: sigmoid
members: 2
search: []
keep: mean
optimiser:
  _target_: heartnet.models.optimisers.LevenbergMarquardt
  epochs: 30
  error_goal: 0.0001
  l2: 0.01
