_target_: heartnet.models.trees.Trees
trees: 200
leaf_share: 0.001
