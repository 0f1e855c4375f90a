from dataclasses import replace

from torchbeam.recordings import tracks
from torchbeam.recordings.findings import Scan
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.narrowband import close, doubts, emitters, movers
from torchbeam.recordings.narrowband.other_layouts import doubt_layout
from torchbeam.recordings.narrowband.scan import scan
from torchbeam.recordings.preparation import Prepared


def locate(found: Prepared, keys: Locating) -> Scan:
    recording, array, angles = found.capture.recording, found.array, found.angles
    doubt_layout(recording)
    spectra = scan(array, found.covariance, found.survey.snapshots)
    if keys.by_frequency:
        return emitters.by_frequency(found, spectra)
    if keys.track:
        paths = movers.track(found, keys.track_step)
        return replace(spectra, peaks=tracks.peaks_of(paths, angles), tracks=paths)
    emitters.warn_if_crowded(found)
    movers.warn_of_movers(found)
    if keys.locate != "capon":
        spectra = close.resolve(found, spectra, keys)
    elif found.survey.snapshots:
        opening = found.read(*next(recording.spans(most=1 << 14)))
        spectra = doubts.without_images(array, found.covariance, opening, spectra, angles)
    spectra = doubts.mark_constant(array, found.survey, found.calibration, spectra, angles)
    doubts.doubt_peaks(array, found.covariance, spectra, angles)
    carrier = found.capture.keys.array.carrier_hz(recording)
    doubts.doubt_band(recording, found.calibration, array, carrier)
    return spectra
