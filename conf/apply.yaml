defaults:
  - runtime
  - _self_
  - constraints
  - beamformer: block_robust_capon

input: null           # a file, a list with one file for each channel, or a pattern such as ch*.bin
output: null          # input=- reads a pipe, and output=- then writes the beam to one
start: 0              # the first snapshot to use
count: null           # how many; null is all
look: null            # the azimuth to listen in, in degrees; null only scans
look_elevation: 0.0
look_search_deg: 2.5  # a narrow beam moves this far to a source; robust Capon only
angles: azimuth       # or broadside: a line's angles as MATLAB counts them

array:
  geometry: linear    # linear, circular or rectangular
  sensors: null
  spacing: null       # between neighbours; half a wavelength unless given
  rows: null          # of a rectangular array
  radius: null        # of a circular array, in place of spacing
  positions: null     # a file or a list of [x, y, z], in place of all of the above
  preset: null        # or a microphone board: respeaker_usb_4, minidsp_uma_16, ...
  frequency_hz: null  # with it lengths are in metres, without it in wavelengths
  speed: 299792458.0  # in m/s: about 1500 in water; left alone, sound gets air's 343

channels: null        # the file's channel for each sensor, counted from 0
drop: []              # channels to leave out, with their positions
gains: null           # a complex factor for each sensor, a file of them, or a recording of one source
gains_azimuth: null   # where that source is; equal if it was split to all channels by cable
gains_elevation: 0.0
conjugate: false      # for data with the other sign convention
remove_dc: false      # subtract each channel's mean
delays: null          # how many samples late each sensor's channel is
drift: null           # how fast each one's phase turns, in turns a snapshot
balance_iq: false     # even out each channel's I and Q, which removes a mirror image
repair: true          # mend channels where plane waves then fit clearly better

read:
  variable: null      # a name, a pattern such as frame*, or [I,Q]
  layout: auto        # sensors_first, snapshots_first or covariance
  sensor_axis: null   # counted from 0, where several axes fit
  index: null         # {3:0} takes entry 0 of axis 3
  order: auto         # of several time axes, C runs the last fastest and F the first
  datatype: null      # of a raw file: cf32_le, ci16_le, cu8, ...
  channels: null      # how many a file has, if not as many as the sensors
  header_bytes: 0     # before each frame of a raw file
  frame: null         # snapshots in a frame; null is the whole file
  iq: auto            # pairs is I, Q, I, Q; lanes is several I, then their Q
  lanes: null         # how many I; one for each channel unless given
  capture: null       # one of a recording's captures, counted from 0
  sample_rate: null   # in Hz, where the file does not say
  analytic: false     # make real samples complex
  bad_samples: refuse # or skip: snapshots with NaN or infinity
  checksum: true      # SigMF's
  limit_gb: 4.0       # for what must be loaded whole

locate: capon         # music, or on an even line esprit, for close sources
sources: null         # how many they, or a wideband run, seek; null counts them
smoothing: 1          # over so many subarrays of a line, to tell echoes apart
by_frequency: false   # list each emitter in the band
track: false          # each source's direction over time
track_step: null      # in snapshots
follow: false         # keep the beam on the source that starts at look
tune:                 # cut one emitter out first
  offset_hz: null
  bandwidth_hz: null

wideband: auto        # true for sound files, and for real samples with read.sample_rate
method: auto          # of a wideband run: two_pass, causal, voice, dry_voice, or per_bin, with the beamformer
look_distance: null   # in metres from the origin, to focus a wideband beam; null finds a near source's
band_hz: null         # [low, high], where a wideband run seeks sources; null is wherever there is sound

lead_in: auto         # snapshots to train on before the first output; 0 starts cold
device: cpu           # a single stream gives a GPU little to do
backend: auto         # the device's kernel where there is one; or numba, triton or torch
dtype: auto           # the file's precision, or complex64 or complex128
max_jobs: 10000       # a sweep of more is taken for a mistake

hydra:
  help:
    template: |
      torchbeam-apply: find the sources in a recording, and listen to one.

        torchbeam-apply input=capture.mat array.sensors=6 array.spacing=0.5
        torchbeam-apply input=capture.mat array.sensors=6 array.spacing=0.5 look=60
        torchbeam-apply input=iq.bin read.datatype=ci16_le array.positions=sensors.csv look=60
        torchbeam-apply input=talk.wav array.positions=mics.csv look=180

      beamformer=NAME picks another beamformer: self_calibrating, block_smi, sm_rls, sm_low_rank, jio_sm_sg, ...

      Change any of these with key=value:

      $CONFIG
      Hydra's own flags: --hydra-help
