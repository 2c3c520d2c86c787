_target_: heartnet.training.splits.Random
folds: 5
seed: ${seed}
