defaults: [standardise, _self_]
select:
  _target_: heartnet.selection.svd_qrcp.SvdQrcp
  keep: null
