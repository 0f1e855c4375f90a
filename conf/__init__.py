"""Hydra configs, installed as ``torchbeam.conf``."""
