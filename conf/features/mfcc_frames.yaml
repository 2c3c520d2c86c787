_target_: heartnet.features.mfcc_frames.MfccFrames
max_seconds: 6
max_cycles: null  # a number takes the periods that mel_envelope takes, in place of the first seconds
