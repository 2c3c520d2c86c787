"""From a Hydra config to a run. Only this package and the command line know Hydra."""

from heartnet.experiment.api import datamodule, evaluate, train

__all__ = ["datamodule", "evaluate", "train"]
