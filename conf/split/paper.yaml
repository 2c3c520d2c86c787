_target_: heartnet.folds.splits.reseeded
split: ${protocol}
seed: ${seed}
