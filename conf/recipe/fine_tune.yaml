# The shipped segmenter, or one you fitted, trained further. It is the recipe where data= is given.
_target_: heartnet.workflows.segmenter_recipes.TuningRecipe
start: neural  # or the folder of one you fitted
epochs: 5
steps: 60
batch_size: 16
learning_rate: 0.0002
weight_decay: 0
simulated: 200
other_sounds: null  # a folder of recordings that hold no heart
recorded_share: 0.36
shares:  # each source of yours gets 1
  simulated: 0.3
  other_sounds: 0.3
