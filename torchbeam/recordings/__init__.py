"""What is done with samples: survey, scan, beamform."""
