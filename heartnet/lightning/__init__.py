"""heartnet under a Trainer of your own: one DataModule, and the modules that `heartnet train` itself trains."""

from heartnet.lightning.datamodule import HeartSoundDataModule
from heartnet.modules.base import ClassifierModule
from heartnet.modules.dropconnect import DropConnectModule
from heartnet.modules.elm import ElmModule
from heartnet.modules.hierarchy import HierarchyModule
from heartnet.modules.mlp import MlpModule
from heartnet.modules.network import NetworkModule
from heartnet.networks.augmentation import Augmentation
from heartnet.networks.log_mel import LogMel
from heartnet.networks.residual import ResidualNetwork

__all__ = [
    "Augmentation",
    "ClassifierModule",
    "DropConnectModule",
    "ElmModule",
    "HeartSoundDataModule",
    "HierarchyModule",
    "LogMel",
    "MlpModule",
    "NetworkModule",
    "ResidualNetwork",
]
