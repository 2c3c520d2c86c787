"""Splits, cross-validation, ensembling and the training of segmenters."""
