"""Shipped weights. Each folder's README is its model card, with the command that rebuilds it."""

from pathlib import Path

PRETRAINED = Path(__file__).parent
