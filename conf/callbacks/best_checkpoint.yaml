# Keeps the epoch that did best on an inner validation part: a fifth of the training fold's subjects.
best_checkpoint:
  _target_: lightning.pytorch.callbacks.ModelCheckpoint
  monitor: val/loss
  mode: min
  filename: best
  enable_version_counter: false
  save_weights_only: true
