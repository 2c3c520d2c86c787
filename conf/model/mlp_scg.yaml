_target_: heartnet.models.mlp.Mlp
hidden: [100, 20]
activation: sigmoid
output: sigmoid
members: 1
search: []
keep: mean
optimiser:
  _target_: heartnet.models.optimisers.ScaledConjugateGradient
  epochs: 300
  error_goal: 0.0001
  l2: 0
