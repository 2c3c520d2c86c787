_target_: heartnet.murmurs.detector.MurmurDetector
stem_layers: [3, 1, 0, 1]  # one entry per network: how many of its convolutions slide over the frequency bands
channels: 16
epochs: 12
steps: 100
batch_size: 32
learning_rate: 0.005
weight_decay: 0.05
spliced: 0.25
microphones: 0.8
simulated: 2500
unsure_share: 0.05
fast_margin: 1.5
looped_weight: 0.4
cautious: true
shares:  # the sampling weight of each source; a source that is not listed gets 1
  circor: 1
  training-a: 0.09
  training-b: 0.18
  training-c: 0.04
  training-d: 0.02
  training-e: 0.09
  training-f: 0.04
  simulated: 0.3
