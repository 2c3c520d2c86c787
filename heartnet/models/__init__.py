"""The scikit-learn-style `fit`/`predict` stages that a config names and a run saves, one model per file.

A neural model builds on the plain torch of `heartnet.networks`, and trains its network with a wrapper from
`heartnet.trainer.modules`. It then keeps the weights as arrays, so that inference needs no Lightning.
"""
