"""Finding each beamformer's best settings for a scene, on trials that no study sees."""
