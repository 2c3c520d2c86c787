"""Segment and classify heart sounds (phonocardiograms). Research software, not a medical device."""

from importlib import import_module
from typing import Any

from heartnet.core.cores import share_cores

__version__ = "0.3.0"

# Resolved on first use, so that `heartnet --help` imports neither NumPy nor torch.
_PUBLIC = {
    "Findings": "heartnet.findings.results",
    "HeartnetError": "heartnet.core.errors",
    "Pipeline": "heartnet.models.pipeline",
    "PipelineResult": "heartnet.models.prediction",
    "Prediction": "heartnet.models.prediction",
    "Segmentation": "heartnet.segmentation.states",
    "analyse": "heartnet.findings.api",
    "benchmark": "heartnet.experiment.benchmark",
    "compare": "heartnet.evaluation.comparison",
    "datamodule": "heartnet.experiment.api",
    "embed": "heartnet.findings.embedding",
    "ensemble": "heartnet.workflows.ensemble",
    "evaluate": "heartnet.experiment.api",
    "load": "heartnet.models.pipeline",
    "load_audio": "heartnet.audio.loading",
    "load_run": "heartnet.evaluation.runs",
    "predict_patient": "heartnet.evaluation.person_prediction",
    "segment": "heartnet.segmentation.api",
    "simulate": "heartnet.datasets.synthetic",
    "train": "heartnet.experiment.api",
}
__all__ = list(_PUBLIC)
share_cores()


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'heartnet' has no attribute {name!r}")
    return getattr(import_module(_PUBLIC[name]), name)
