_target_: heartnet.training.splits.Grouped
folds: 5
seed: ${seed}
