defaults: [standardise, _self_]
t_test:
  _target_: heartnet.selection.t_test.TTest
  significance: 0.05
correlation:
  _target_: heartnet.selection.correlation.CorrelationFilter
  limit: 0.9
pca:
  _target_: heartnet.selection.pca.Pca
  components: 70
