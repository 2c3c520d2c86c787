_target_: heartnet.features.mfcc.Mfcc
filters: 21
