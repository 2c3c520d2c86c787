"""From a Hydra config to a run. Only this package and the command line know Hydra."""

from heartnet.experiment.runner import evaluate, train

__all__ = ["evaluate", "train"]
