# Any model at the nodes: model=hierarchy model@model.model=elm
defaults:
  - /model@model: mlp_lm
  - _self_
_target_: heartnet.models.hierarchy.Hierarchy
tree:
  normal: normal
  abnormal: rest
nodes: {}
decision: product  # the likeliest class; cascade decides from the top down
