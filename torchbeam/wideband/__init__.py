"""Frames and frequency bins around the same engine."""
