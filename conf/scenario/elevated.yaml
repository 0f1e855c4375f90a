# A ring whose interferers lie above the plane that the beamformers scan.
defaults:
  - paper
  - _self_

geometry: circular
sensors: 16
snr_db: 20.0
doas:
  - {azimuth_deg: 20, elevation_deg: 15}
  - {azimuth_deg: 140, elevation_deg: 40}
  - {azimuth_deg: -100, elevation_deg: 60}
