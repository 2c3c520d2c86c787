defaults: [standardise, _self_]
pca:
  _target_: heartnet.selection.pca.Pca
  components: 70
