"""heartnet under a Trainer of your own: one DataModule, and the modules that `heartnet train` itself trains."""

from heartnet.backbones.classifiers import BackboneNetwork
from heartnet.lightning.datamodule import HeartSoundDataModule
from heartnet.networks.augmentation import Augmentation
from heartnet.networks.log_mel import LogMel
from heartnet.networks.residual import ResidualNetwork
from heartnet.trainer.modules.base import ClassifierModule
from heartnet.trainer.modules.dropconnect import DropConnectModule
from heartnet.trainer.modules.elm import ElmModule
from heartnet.trainer.modules.hierarchy import HierarchyModule
from heartnet.trainer.modules.mlp import MlpModule
from heartnet.trainer.modules.network import NetworkModule

__all__ = [
    "Augmentation",
    "BackboneNetwork",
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
