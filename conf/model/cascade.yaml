# The papers' hierarchy, which decides from the top down.
defaults: [hierarchy, _self_]
decision: cascade
