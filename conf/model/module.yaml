_target_: heartnet.models.adapter.adapted
module:  # your LightningModule; add its arguments with a plus: +model.module.lr=0.001
  _target_: ???
  _partial_: true
epochs: 60  # at the constant, low rate of a stock optimiser, 20 leave a small network undertrained
steps: null  # batches per epoch; null means enough to draw two windows or cycles per recording
batch_size: 32
