"""Plain torch: networks, their augmentation, and the numerical methods that fit them.

Nothing here imports Lightning. `heartnet.trainer.modules` wraps these networks for training, and `heartnet.models`
holds the `fit`/`predict` stages that a config names.
"""
