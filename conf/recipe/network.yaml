# Trains any network or LightningModule that maps (batch, 1, samples) to (batch, 4, frames): recipe.network._target_=my.Frames
_target_: heartnet.workflows.network_recipe.NetworkRecipe
network:  # heartnet passes num_classes=4; add other arguments with a plus: +recipe.network.channels=64
  _target_: heartnet.networks.dilated.DilatedNetwork
  _partial_: true
seconds: 5
epochs: 20
steps: 100
batch_size: 16
learning_rate: 0.01
tempo: 0.2
members: 1  # more than one makes an ensemble
