defaults: [murmur_detector, _self_]
_target_: heartnet.murmurs.screening.Screening
trust: 0.8
unsure_share: 0.01
fast_margin: 0
looped_weight: 1
shares:
  training-a: 0.2
  training-b: 0.22
  training-c: 0.05
  training-d: 0.04
  training-e: 0.14
  training-f: 0.06
