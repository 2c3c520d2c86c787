# @package _global_
hydra:
  sweeper:
    params:
      experiment: wavelet_mlp
      model.model.hidden.0: range(10,26)
