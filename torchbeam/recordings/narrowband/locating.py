"""The sources of a narrowband capture: Capon's scan, the method that was asked for, and doubts."""

from dataclasses import replace

from torch import Tensor

from torchbeam.doa.capon import capon_scan
from torchbeam.doa.principal_axes import angles_of
from torchbeam.recordings import tracks
from torchbeam.recordings.faults import dc_offset, iq_imbalance, wrong_layout
from torchbeam.recordings.findings import Peak, Scan, mirror_remark, with_aliases
from torchbeam.recordings.keys import Locating
from torchbeam.recordings.narrowband import doubts, emitters, subspace_methods, tracking
from torchbeam.recordings.prepared import Prepared


def scan_of(prepared: Prepared, covariance: Tensor) -> Scan:
    capon = capon_scan(prepared.array, covariance, prepared.survey.snapshots)
    axes = prepared.axes
    peaks = []
    for pointing, power_db, alias_of in capon.peaks:
        azimuth_deg, elevation_deg = angles_of(pointing)
        remark = mirror_remark(axes.basis @ pointing, axes)
        peaks.append(
            Peak(
                prepared.angles.folded(azimuth_deg),
                elevation_deg,
                power_db,
                alias_of,
                remark=remark,
            )
        )
    maps = {"capon_db": capon.capon_db, "delay_and_sum_db": capon.delay_and_sum_db}
    return Scan(*capon.grid, maps, peaks, capon.coarseness)


def _without_images(prepared: Prepared, scan: Scan) -> Scan:
    opening = prepared.read(0, min(iq_imbalance.SNAPSHOTS, prepared.capture.recording.block_length))
    images = iq_imbalance.detect(prepared.array, prepared.covariance, opening, scan)
    iq_imbalance.tell(images, scan, prepared.angles)
    return iq_imbalance.unlisted(scan, images)


def _with_constants_marked(prepared: Prepared, scan: Scan) -> Scan:
    if prepared.capture.dc_at:  # Tuning has moved a carrier to 0 Hz, and any offset away from it.
        return scan
    if not (
        offset := dc_offset.detect(prepared.array, prepared.survey, prepared.calibration, scan)
    ):
        return scan
    dc_offset.tell(offset, scan, prepared.angles)
    return dc_offset.marked(scan, offset)


def _with_aliases(prepared: Prepared, scan: Scan) -> Scan:
    peaks = [
        with_aliases(peak, prepared.axes, prepared.aliases, prepared.angles) for peak in scan.peaks
    ]
    return replace(scan, peaks=peaks)


def locate(prepared: Prepared, keys: Locating) -> Scan:
    capture = prepared.capture
    wrong_layout.tell(wrong_layout.detect(capture.recording), capture.recording.options)
    scan = scan_of(prepared, prepared.covariance)
    if keys.by_frequency:
        return _with_aliases(prepared, emitters.locate(prepared, scan))
    if keys.track:
        tracked = tracking.track(prepared, keys.track_step)
        scan = replace(scan, peaks=tracks.peaks_of(tracked, prepared.angles), tracks=tracked)
        return _with_aliases(prepared, scan)

    emitters.warn_if_crowded(prepared, keys)
    tracking.warn_of_mover(prepared, keys)
    if keys.locate != "capon":
        scan = _with_aliases(prepared, subspace_methods.locate(prepared, scan, keys))
    elif not capture.is_covariance:
        scan = _without_images(prepared, scan)
    scan = _with_constants_marked(prepared, scan)
    doubts.doubt_peaks(prepared.array, prepared.covariance, scan, prepared.angles)
    if (carrier_hz := capture.carrier_hz()) and capture.sample_rate:
        read = None if capture.is_covariance else prepared.read
        doubts.doubt_band(prepared.array, capture.sample_rate, carrier_hz, read)
    return scan
