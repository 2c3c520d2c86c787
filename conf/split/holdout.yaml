_target_: heartnet.training.splits.Holdout
test_fifths: 2
seed: ${seed}
