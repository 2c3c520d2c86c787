"""From a Hydra config to a run. Only this package and the command line know Hydra."""
