# @package _global_
hydra:
  sweeper:
    params:
      experiment: hierarchical
      model.model.members: 10
      model.model.keep: best
      model.model.hidden.0: range(1,31)
