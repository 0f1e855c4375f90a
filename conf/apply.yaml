defaults:
  - runtime
  - _self_
  - constraints
  - beamformer: block_robust_capon

input: null           # a file, a list with one file for each channel, or a pattern such as ch*.bin
look: null            # the azimuth to listen in, in degrees; null only scans
look_elevation: 0.0
look_search_deg: 2.5  # a narrow beam moves this far to a source; robust Capon only

array:
  geometry: linear    # linear, circular or rectangular
  sensors: null
  spacing: null       # between neighbours; half a wavelength unless given
  rows: null          # of a rectangular array
  radius: null        # of a circular array, in place of spacing
  positions: null     # a CSV file or a list of [x, y, z], in place of all of the above
  frequency_hz: null  # with it lengths are in metres, without it in wavelengths
  speed: 299792458.0  # in m/s: about 1500 in water, 343 in air

channels: null        # the file's channel for each sensor, counted from 0
drop: []              # channels to leave out, with their positions
gains: null           # a complex factor for each sensor, such as 0.8-0.3j
conjugate: false      # for data with the other sign convention

read:
  variable: null      # in a MAT file, npz file or SigMF archive
  layout: auto        # sensors_first, snapshots_first or covariance
  datatype: null      # of a raw file: cf32_le, ci16_le, cu8, ...
  channels: null      # how many a raw file has, if more than the sensors
  analytic: false     # make real samples complex
  bad_samples: refuse # or skip: snapshots with NaN or infinity
  checksum: true      # SigMF's
  limit_gb: 4.0       # for what must be loaded whole

lead_in: auto         # snapshots to train on before the first output; 0 starts cold
device: cpu           # a single stream gives a GPU little to do
backend: auto         # a compiled kernel where there is one; or numba, or torch
dtype: auto           # the file's precision, or complex64 or complex128

hydra:
  help:
    template: |
      torchbeam-apply: find the sources in a recording, and listen to one.

        torchbeam-apply input=capture.mat array.sensors=6 array.spacing=0.5
        torchbeam-apply input=capture.mat array.sensors=6 array.spacing=0.5 look=60
        torchbeam-apply input=iq.bin read.datatype=ci16_le array.positions=sensors.csv look=60

      beamformer=NAME picks another beamformer: block_smi, sm_rls, jio_sm_sg, ...

      Change any of these with key=value:

      $CONFIG
      Hydra's own flags: --hydra-help
