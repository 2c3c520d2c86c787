defaults: [mean, _self_]
method: diverse
members: 5
size: 3
