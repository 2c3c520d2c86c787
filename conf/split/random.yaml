_target_: heartnet.folds.splits.Random
folds: 5
seed: ${seed}
