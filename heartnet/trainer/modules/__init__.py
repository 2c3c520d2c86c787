"""The LightningModules, which wrap the plain torch of `heartnet.networks` with a loss and an optimiser for training.

The `fit`/`predict` stages of `heartnet.models` train these modules, and `heartnet.lightning` exports them for use with
your own Trainer.
"""
