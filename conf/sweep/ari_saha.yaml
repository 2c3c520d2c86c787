# @package _global_
hydra:
  sweeper:
    params:
      experiment: svd_qrcp
      reduce: svd_qrcp
      reduce.select.keep: range(27,33)
      model.steps: 0
      model.prune_hidden: false
      model.hidden: 28,33,60,115
