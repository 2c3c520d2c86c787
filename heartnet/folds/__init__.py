"""From a dataset to its folds: the features of each recording, and which are trained, validated and tested on."""
