defaults: [mean, _self_]
method: vote
