_target_: heartnet.models.svm.Svm
c: 500
gamma: null
