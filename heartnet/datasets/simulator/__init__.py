"""Simulated heart sounds with true state labels."""
