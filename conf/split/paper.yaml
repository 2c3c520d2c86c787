_target_: heartnet.training.splits.reseeded
split: ${protocol}
seed: ${seed}
