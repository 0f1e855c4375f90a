"""Adaptive LCMV beamforming in PyTorch.

The names in ``__all__`` are the public interface; every submodule is private. They load on
first use, so that the commands can print help or refuse a config without importing torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from torchbeam.array import Array as Array
    from torchbeam.beamformers.avf import Avf as Avf
    from torchbeam.beamformers.base import Beamformer as Beamformer
    from torchbeam.beamformers.ccm_rls import CcmRls as CcmRls
    from torchbeam.beamformers.ccm_sg import CcmSg as CcmSg
    from torchbeam.beamformers.cg import Cg as Cg
    from torchbeam.beamformers.delay_and_sum import DelayAndSum as DelayAndSum
    from torchbeam.beamformers.dominant_mode_rejection import (
        DominantModeRejection as DominantModeRejection,
    )
    from torchbeam.beamformers.eigenspace import Eigenspace as Eigenspace
    from torchbeam.beamformers.from_covariance import FromCovariance as FromCovariance
    from torchbeam.beamformers.jio_sg import JioSg as JioSg
    from torchbeam.beamformers.jio_sm_sg import JioSmSg as JioSmSg
    from torchbeam.beamformers.mswf import Mswf as Mswf
    from torchbeam.beamformers.mswf_sg import MswfSg as MswfSg
    from torchbeam.beamformers.per_trial import PerTrial as PerTrial
    from torchbeam.beamformers.reconstruction import Reconstruction as Reconstruction
    from torchbeam.beamformers.rls import Rls as Rls
    from torchbeam.beamformers.robust_capon import RobustCapon as RobustCapon
    from torchbeam.beamformers.self_calibrating import SelfCalibrating as SelfCalibrating
    from torchbeam.beamformers.sg import Sg as Sg
    from torchbeam.beamformers.shrinkage import Shrinkage as Shrinkage
    from torchbeam.beamformers.sm_cg import SmCg as SmCg
    from torchbeam.beamformers.sm_duvall import SmDuvall as SmDuvall
    from torchbeam.beamformers.sm_iaa import SmIaa as SmIaa
    from torchbeam.beamformers.sm_low_rank import SmLowRank as SmLowRank
    from torchbeam.beamformers.sm_rls import SmRls as SmRls
    from torchbeam.beamformers.sm_sg import SmSg as SmSg
    from torchbeam.beamformers.smi import Smi as Smi
    from torchbeam.beamformers.worst_case import WorstCase as WorstCase
    from torchbeam.beamforming import Result as Result
    from torchbeam.beamforming import beamform as beamform
    from torchbeam.bounds import Bound as Bound
    from torchbeam.bounds import FixedBound as FixedBound
    from torchbeam.bounds import ParameterDependentBound as ParameterDependentBound
    from torchbeam.bounds import RateBound as RateBound
    from torchbeam.constraints import Constraints as Constraints
    from torchbeam.constraints import lcmv_weights as lcmv_weights
    from torchbeam.metrics import beampattern as beampattern
    from torchbeam.noise import estimate_noise_power as estimate_noise_power
    from torchbeam.recordings.calls import listen as listen
    from torchbeam.recordings.calls import load as load
    from torchbeam.recordings.calls import locate as locate
    from torchbeam.recordings.calls import track as track
    from torchbeam.recordings.results import Listened as Listened
    from torchbeam.recordings.results import Located as Located
    from torchbeam.recordings.results import Tracked as Tracked
    from torchbeam.recordings.tuning import Capture as Capture
    from torchbeam.recordings.wideband.beamforming import beamform_wideband as beamform_wideband
    from torchbeam.settings.ranges import Range as Range
    from torchbeam.simulation.data import Data as Data
    from torchbeam.simulation.data import draw as draw
    from torchbeam.simulation.results import Curves as Curves
    from torchbeam.simulation.scenario import Interferer as Interferer
    from torchbeam.simulation.scenario import Scenario as Scenario
    from torchbeam.simulation.statistics import Lead as Lead
    from torchbeam.spectrum import capon_spectrum as capon_spectrum
    from torchbeam.studies.calls import load_run as load_run
    from torchbeam.studies.calls import load_sweep as load_sweep
    from torchbeam.studies.calls import simulate as simulate
    from torchbeam.studies.calls import sweep as sweep
    from torchbeam.studies.calls import tune as tune
    from torchbeam.studies.run import Run as Run
    from torchbeam.studies.sweep import Sweep as Sweep
    from torchbeam.studies.tuning.seeking import Tuned as Tuned
    from torchbeam.wideband.beamforming import Heard as Heard

_HOMES = {
    "Array": "array",
    "Avf": "beamformers.avf",
    "Beamformer": "beamformers.base",
    "DelayAndSum": "beamformers.delay_and_sum",
    "JioSg": "beamformers.jio_sg",
    "JioSmSg": "beamformers.jio_sm_sg",
    "MswfSg": "beamformers.mswf_sg",
    "Reconstruction": "beamformers.reconstruction",
    "Rls": "beamformers.rls",
    "RobustCapon": "beamformers.robust_capon",
    "SelfCalibrating": "beamformers.self_calibrating",
    "Sg": "beamformers.sg",
    "SmDuvall": "beamformers.sm_duvall",
    "SmIaa": "beamformers.sm_iaa",
    "SmLowRank": "beamformers.sm_low_rank",
    "SmRls": "beamformers.sm_rls",
    "SmSg": "beamformers.sm_sg",
    "Smi": "beamformers.smi",
    "CcmRls": "beamformers.ccm_rls",
    "CcmSg": "beamformers.ccm_sg",
    "Cg": "beamformers.cg",
    "DominantModeRejection": "beamformers.dominant_mode_rejection",
    "Eigenspace": "beamformers.eigenspace",
    "FromCovariance": "beamformers.from_covariance",
    "Mswf": "beamformers.mswf",
    "PerTrial": "beamformers.per_trial",
    "Shrinkage": "beamformers.shrinkage",
    "SmCg": "beamformers.sm_cg",
    "WorstCase": "beamformers.worst_case",
    "beamform": "beamforming",
    "beamform_wideband": "recordings.wideband.beamforming",
    "Bound": "bounds",
    "beampattern": "metrics",
    "draw": "simulation.data",
    "FixedBound": "bounds",
    "ParameterDependentBound": "bounds",
    "RateBound": "bounds",
    "Constraints": "constraints",
    "lcmv_weights": "constraints",
    "estimate_noise_power": "noise",
    "load": "recordings.calls",
    "locate": "recordings.calls",
    "listen": "recordings.calls",
    "track": "recordings.calls",
    "simulate": "studies.calls",
    "sweep": "studies.calls",
    "tune": "studies.calls",
    "load_run": "studies.calls",
    "load_sweep": "studies.calls",
    "Interferer": "simulation.scenario",
    "Range": "settings.ranges",
    "Scenario": "simulation.scenario",
    "capon_spectrum": "spectrum",
    # Results, to annotate with and to look up. Only our calls make them.
    "Result": "beamforming",
    "Heard": "wideband.beamforming",
    "Data": "simulation.data",
    "Curves": "simulation.results",
    "Lead": "simulation.statistics",
    "Run": "studies.run",
    "Sweep": "studies.sweep",
    "Tuned": "studies.tuning.seeking",
    "Capture": "recordings.tuning",
    "Located": "recordings.results",
    "Tracked": "recordings.results",
    "Listened": "recordings.results",
}
__all__ = list(_HOMES)


# A type checker that saw this would accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'torchbeam' has no attribute {name!r}")
        return getattr(import_module(f"torchbeam.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
