"""The steps of the self-calibrating beamformer, each beside its formula."""
