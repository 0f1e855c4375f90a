"""`locate` and `listen` for samples that one steering vector fits."""
