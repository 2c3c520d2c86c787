_target_: heartnet.folds.splits.BySource
seed: ${seed}
