geometry: linear  # linear, circular or rectangular
sensors: 64
spacing: 0.5      # in wavelengths
rows: null        # of a rectangular array
radius: null      # of a circular array, in place of spacing
positions: null   # a list of [x, y, z] or a CSV file, in place of all of the above

sources: 25       # the wanted one included
doas: even        # even, random, or a list of interferers
guard_deg: 3.0    # random interferers keep this far from the look direction
look_deg: 90.0
snr_db: 10.0
inr_db: 30.0      # or a list, with one for each interferer
modulation: bpsk  # bpsk, qpsk or gaussian

look_error_deg: 0.0
gain_error_db: 0.0    # standard deviations per sensor
phase_error_deg: 0.0
