_target_: heartnet.models.adapter.adapted
module:  # your LightningModule; add its arguments with a plus: +model.module.lr=0.001
  _target_: ???
  _partial_: true
epochs: 20
steps: null  # batches per epoch; null means enough to draw two windows or cycles per recording
batch_size: 32
