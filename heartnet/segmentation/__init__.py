"""Segmenters, their decoder and their score."""
