_target_: heartnet.features.mel_envelope.MelEnvelope
bands: 100
envelope_values: 40
max_cycles: 2
