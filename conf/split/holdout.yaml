_target_: heartnet.folds.splits.Holdout
test_fifths: 2
seed: ${seed}
