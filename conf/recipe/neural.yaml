_target_: heartnet.workflows.segmenter_recipes.NeuralRecipe
channels: 40
epochs: 100
steps: 200
batch_size: 44
learning_rate: 0.005
weight_decay: 0.05
simulated: 8000
other_sounds: null  # a folder of recordings that contain no heart sound
recorded_share: 0.36
plain_share: 0  # the share of the hearts that keep their own rhythm and sounds
shares:
  training-a: 2.1
  training-b: 1.4
  training-c: 0.5
  training-d: 0.4
  training-e: 2.5
  training-f: 0.9
  circor: 4.3
  simulated: 5
  other_sounds: 3.7
