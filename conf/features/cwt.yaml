_target_: heartnet.features.cwt.Cwt
frequencies: 11
low: 25
high: 400
