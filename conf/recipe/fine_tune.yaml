# Fine-tunes the pretrained segmenter, or one that you fitted. This is the default recipe when data= is given.
_target_: heartnet.workflows.segmenter_recipes.TuningRecipe
start: neural  # the pretrained segmenter, or the folder of one that you fitted
epochs: 5
steps: 60
batch_size: 16
learning_rate: 0.0002
weight_decay: 0
simulated: 200
other_sounds: null  # a folder of recordings that contain no heart sound
recorded_share: 0.36
plain_share: 0  # the share of the hearts that keep their own rhythm and sounds
shares:  # sampling weights; each of your own sources gets 1
  simulated: 0.3
  other_sounds: 0.3
