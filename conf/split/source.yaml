_target_: heartnet.training.splits.BySource
seed: ${seed}
