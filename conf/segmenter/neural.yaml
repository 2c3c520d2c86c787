_target_: heartnet.segmentation.api.load_segmenter
method: neural  # the pretrained segmenter, or the folder of one that you fitted
plugin: null  # the module to import if that segmenter's network is your own
