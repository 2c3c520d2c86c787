_target_: heartnet.folds.splits.Grouped
folds: 5
seed: ${seed}
