_target_: heartnet.models.elm.Elm
hidden: 500
trials: 1000
keep: 10
ridge: 0
weight_scale: 3
