# Those of the model that experiment=fine_tune starts from.
_target_: heartnet.workflows.starts.features_of
start: ${model.start}
plugin: ${model.plugin}
