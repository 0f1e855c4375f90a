constraints:
  gamma: 1.0      # the gain in the look direction
  looks_deg: []   # further azimuths to pass
  nulls_deg: []
  derivatives: 0  # 1 or 2 flattens the top of the beam
