# That of the model that experiment=fine_tune starts from.
_target_: heartnet.workflows.starts.segmenter_of
start: ${model.start}
plugin: ${model.plugin}
method: null  # or the folder of one you fitted
