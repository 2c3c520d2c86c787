# That of the model that experiment=fine_tune starts from.
_target_: heartnet.workflows.starts.segmenter_of
start: ${oc.select:model.start,murmur}
plugin: ${oc.select:model.plugin,null}
method: null  # or the folder of one you fitted
