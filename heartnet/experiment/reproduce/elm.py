"""Reproduce Kwak and Kwon's Tables II to IV. Test whether the ELM beats its baselines and pulse correction helps."""

import numpy as np

from heartnet.core.terminal import format_table
from heartnet.evaluation.runs import Run
from heartnet.experiment.reproduce.tables import Sections, Train, claim_table, percent, recall_table, setting_of
from heartnet.features.mel_envelope import MelEnvelope

_HMM = ("model=hmm", "features=mfcc_frames", "reduce=none")


def tables(train: Train) -> Sections:
    """Run the experiments with `train`, and return the paper's tables by heading."""
    elm = train()
    periods = setting_of(elm, "features.max_cycles") or MelEnvelope().max_cycles
    same_audio = (*_HMM, f"features.max_cycles={periods}")
    baselines = {
        "HMM, left to right": train(*same_audio),
        "HMM, circular": train(*same_audio, "model.topology=circular"),
        "MLP": train("model=mlp_scg"),
        "SVM": train("model=svm"),
    }
    claims = [(f"ELM against {name}", elm, run) for name, run in baselines.items()]
    claims.append(("ELM against HMM, circular, on the first 6 s", elm, train(*_HMM, "model.topology=circular")))
    claims.append(("with correction against without", elm, train("segmenter.correct=false")))
    detection = {"Table III: detection, per cent": _detection(elm)} if elm.task.sick else {}
    return {
        "Tables II and IV: per cent correct": recall_table({**baselines, "ELM": elm}),
        **detection,
        "Does the ELM win, and does correction help?": claim_table(claims),
    }


def _detection(run: Run) -> str:
    counts = np.array(run.metrics["confusion"]["counts"])
    columns, rows = run.metrics["confusion"]["columns"], []
    normal, sick = np.array(columns) == run.task.normal, np.isin(columns, run.task.sick)
    for name, own in (("normal", normal), ("abnormal", sick)):
        shares = counts[own[:-1]].sum(axis=0) / max(counts[own[:-1]].sum(), 1)
        rows.append([name, *(percent(shares[said].sum()) for said in (normal, sick, ~normal & ~sick))])
    return format_table(["input", "normal", "abnormal", "unsure"], rows)
