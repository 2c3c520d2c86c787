_target_: heartnet.workflows.segmenter_recipes.HsmmRecipe
