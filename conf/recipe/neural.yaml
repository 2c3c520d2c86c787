_target_: heartnet.workflows.segmenter_recipes.NeuralRecipe
channels: 32
epochs: 45
steps: 200
batch_size: 32
learning_rate: 0.005
weight_decay: 0.05
simulated: 900
shares:
  training-a: 2
  training-b: 1.5
  training-c: 0.8
  training-d: 0.6
  training-e: 2.5
  training-f: 1
  circor: 2.5
  simulated: 1.6
  other_sounds: 0.8
