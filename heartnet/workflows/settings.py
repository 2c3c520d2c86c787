"""The top-level keys of a config, which `conf/config.yaml` explains."""

from dataclasses import dataclass, field

from heartnet.audio.signals import SOUND
from heartnet.audio.stream import MAX_CHANNELS
from heartnet.core.errors import UsageError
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
    signals: list[str | int] = field(default_factory=lambda: [SOUND])
    targets: dict[str, str] | None = None
    metadata: list[str] = field(default_factory=list)
    train_share: float = setting(1.0, 1e-6, 1)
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

    def __post_init__(self) -> None:
        super().__post_init__()
        self.signals = [SOUND if str(name).casefold() == SOUND else name for name in self.signals]
        if not 0 < len(self.signals) == len({str(name).casefold() for name in self.signals}) <= MAX_CHANNELS:
            raise UsageError(f"signals must list 1 to {MAX_CHANNELS} different signals, not {self.signals}")

    @property
    def cache_place(self) -> bool | str:
        """The argument for `Cache.at`: a folder, True for the default folder, or False for no cache."""
        return self.cache and (self.cache_dir or True)
