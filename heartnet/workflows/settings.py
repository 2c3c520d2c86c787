"""The top-level keys of a config, which `conf/config.yaml` explains."""

from dataclasses import dataclass

from heartnet.core.stage import Stage, setting
from heartnet.tasks.base import Pooling


@dataclass(kw_only=True)
class Settings(Stage):
    """Those keys, checked for their types and ranges. An `Experiment` adds what the config groups build."""

    seed: int = setting(0, 0, 2**32 - 1)
    run_dir: str | None = None
    overwrite: bool = False
    classes: list[str | int] | None = None
    channel: int | str | None = setting(None, 1, 64)
    states: bool | str | None = False
    validation: bool = False
    final_model: bool = True
    fold_models: bool = False
    include_seen: bool = False
    fold: int | str | None = None
    pooling: Pooling | None = None
    cache: bool = True
    cache_dir: str | None = None
    workers: int | None = setting(None, 1, 1024)

    @property
    def cache_place(self) -> bool | str:
        """The argument for `Cache.at`: a folder, True for the default folder, or False for no cache."""
        return self.cache and (self.cache_dir or True)
