"""The `fit`/`predict` stages that a config names and a run saves, and the `Pipeline` that holds and applies them."""
