_target_: heartnet.workflows.starts.fine_tuning
start: murmur  # or screening, or the folder of a saved model or run
plugin: null  # the module that defines a network of your own
epochs: null  # these four suit themselves to the start and the data
steps: null
batch_size: null
learning_rate: null
networks: 1  # of the four murmur networks
forest: 0.5  # beside those, the weight of a forest on the beats' contrasts and rhythm
