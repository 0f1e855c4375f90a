geometry: linear  # linear, circular or rectangular
sensors: 64
spacing: 0.5      # in wavelengths
rows: null        # of a rectangular array
radius: null      # of a circular array, in place of spacing
positions: null   # a list of [x, y, z] or a CSV file, in place of all of the above

sources: 25       # the wanted one included
doas: even        # even, random, or a list of interferers
guard_deg: 3.0    # random interferers keep this far from the look direction
look_deg: ${broadside:}  # 90, or 0 with angles=broadside
elevation_deg: 0.0  # of the look direction
snr_db: 10.0
snr_per: array    # or sensor: SNR and INR count a source's power on one sensor
inr_db: 30.0      # or a list, with one for each interferer
modulation: bpsk  # bpsk, qpsk or gaussian

look_error_deg: 0.0
look_spread_deg: 0.0  # a further error within plus or minus this, drawn for each trial
gain_error_db: 0.0    # standard deviations per sensor
phase_error_deg: 0.0
scattering: none      # of the wanted signal: coherent or incoherent
scattering_deg: 2.0
wavefront_deg: 0.0    # each wave's random step in phase from sensor to sensor
coupling: 0.0         # between the closest sensors
position_error: 0.0   # the standard deviation of each coordinate of a sensor, in wavelengths
steering_error: 0.0   # the mean squared length of an error on the wanted source's unit vector
doa_spread_deg: 0.0   # moves each interferer within plus or minus this, drawn for each trial
signal_in_training: true  # false leaves the wanted signal out of the snapshots
