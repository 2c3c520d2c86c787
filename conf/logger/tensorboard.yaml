# heartnet always writes RUN_DIR/tensorboard itself. Name any Lightning logger here to add it.
_target_: null
