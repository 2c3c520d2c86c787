_target_: heartnet.features.mfcc_frames.MfccFrames
max_seconds: 6
