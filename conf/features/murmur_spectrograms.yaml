# Every beat, in order, so that a long recording can be divided into its auscultation locations.
defaults: [beat_spectrograms, _self_]
bands: 24
high: 900
max_beats: 10000
front_end: numpy
floor: 1.0e-12
fine_diastole: true
