"""The shipped models' weights. Each folder's README is a model card, with the command that rebuilds the model."""

from pathlib import Path

from heartnet.core.text import parse_csv

PRETRAINED = Path(__file__).parent


def held_out_from_segmenter() -> set[str]:
    """Return the PhysioNet subjects and CirCor patients whom the shipped neural segmenter was not trained on."""
    uses = _uses("physionet_subjects.csv", "subject") | _uses("circor_patients.csv", "patient")
    return {name for name, use in uses.items() if use == "held out"}


def circor_patients_seen() -> set[str]:
    """Return the CirCor patients on whom the shipped models were trained or scored."""
    return set(_uses("circor_patients.csv", "patient"))


def _uses(file: str, column: str) -> dict[str, str]:
    return {row[column]: row["use"] for row in parse_csv((PRETRAINED / "neural" / file).read_text(encoding="utf-8"))}
