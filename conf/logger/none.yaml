# heartnet writes its own curves to RUN_DIR/tensorboard in any case. Name any Lightning logger here to add it.
_target_: null
