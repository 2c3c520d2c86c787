_target_: heartnet.workflows.starts.fine_tuning
start: murmur  # murmur, screening, or the folder of a saved model or run
plugin: null  # the module to import if the starting network is your own
epochs: null  # for this key and the next three, null picks a value that suits the starting model and the data
steps: null
batch_size: null
learning_rate: null
from_scratch: false  # forget the pretrained weights but keep all else, as a control
networks: 1  # how many of the four murmur networks to fine-tune
forest: 0.5  # the weight of a forest on beat contrasts and rhythm, where the murmur networks weigh 1; 0 omits it
