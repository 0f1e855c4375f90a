"""Reading recordings and beamforming them."""
