"""The scripts behind the docs. Run one as `python -m experiments.FOLDER.NAME`."""
