_target_: heartnet.training.segmenters.HsmmRecipe
