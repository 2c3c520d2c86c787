# The second stage of the pretrained segmenter's training, after recipe=neural. It weights the real hearts more, and
# leaves many of them unaltered, so that fewer faint or sick ones are taken for other sound.
defaults: [fine_tune, _self_]
epochs: 5
steps: 200
batch_size: 32
learning_rate: 0.0004
plain_share: 0.55
recorded_share: 0.55
weight_decay: 0.01
simulated: 3000
shares:
  training-a: 6.3
  training-b: 4.2
  training-c: 1.5
  training-d: 1.2
  training-e: 7.5
  training-f: 2.7
  circor: 12.9
  simulated: 6
  other_sounds: 4
