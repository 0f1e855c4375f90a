"""What a simulated array hears. Free of torch, so that a bad config is refused at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from torchbeam.geometry import Geometry
from torchbeam.settings import checks
from torchbeam.settings.checks import COUNT, FINITE, NOTHING, between, list_of, one_of
from torchbeam.settings.plain import replace_numpy

if TYPE_CHECKING:
    from torch import Tensor

_LEVEL = between(-100, 100)


@dataclass(frozen=True)
class Interferer:
    """One interferer, heard from snapshot `start` to snapshot `stop`, counted from 1."""

    azimuth_deg: float
    inr_db: float | None = None  # the scenario's, unless given
    start: int = 1
    stop: int | None = None
    deg_per_snapshot: float = 0.0
    coherent: bool = False  # carries the wanted signal's symbols, at a random phase per trial
    elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        replace_numpy(self)
        rules = {
            "azimuth_deg": FINITE,
            "inr_db": _LEVEL | NOTHING,
            "start": COUNT,
            "deg_per_snapshot": FINITE,
            "coherent": checks.FLAG,
            "elevation_deg": between(-90, 90),
        }
        checks.require_all(vars(self), rules)
        checks.require("stop", self.stop, checks.whole(self.start) | NOTHING)


@dataclass(frozen=True, kw_only=True)
class Scenario(Geometry):
    """A wanted source of power 1, interferers and white noise. The defaults are the paper's.

    Steering vectors have unit norm, and SNR and INR are taken against the noise on one sensor.
    `doas` places the interferers: "even" spreads all `sources` over 0°–180°, "random" draws them
    per trial outside `guard_deg` of the look direction, and a list of azimuths or of
    `Interferer`s names each one, in place of `sources`.
    """

    sources: int = 25
    doas: str | Sequence[Any] = "even"
    guard_deg: float = 3.0
    look_deg: float = 90.0
    snr_db: float = 10.0
    inr_db: float | Sequence[float] = 30.0  # or one for each interferer
    modulation: str = "bpsk"
    look_error_deg: float = 0.0  # the wanted source is at look_deg plus this
    gain_error_db: float = 0.0  # standard deviations per sensor, drawn per trial
    phase_error_deg: float = 0.0
    snr_per: str = "array"  # or "sensor": a source's power on one sensor, not on all together
    elevation_deg: float = 0.0  # of the look direction and the wanted source
    look_spread_deg: float = 0.0  # a further look error within ± this, drawn per trial
    scattering: str = "none"  # of the wanted signal: "coherent" or "incoherent"
    scattering_deg: float = 2.0  # the standard deviation of its four further paths
    wavefront_deg: float = 0.0  # of each wave's steps in phase from sensor to sensor
    coupling: float = 0.0  # between the closest sensors
    signal_in_training: bool = True  # False leaves it out of the snapshots, but not out of the SINR
    # These three are drawn per trial.
    position_error: float = 0.0  # the standard deviation of each coordinate, in wavelengths
    steering_error: float = 0.0  # the mean of ‖e‖²/‖a‖², for a Gaussian e on the wanted source's a
    doa_spread_deg: float = 0.0  # moves each interferer uniformly within ± this

    def __post_init__(self) -> None:
        super().__post_init__()
        entry = FINITE | checks.Rule("an interferer", lambda v: isinstance(v, Mapping | Interferer))
        rules = {
            "sources": COUNT,
            "doas": one_of("even", "random") | list_of(entry),
            "guard_deg": between(0, 45),
            "look_deg": FINITE,
            "snr_db": _LEVEL,
            "inr_db": _LEVEL | list_of(_LEVEL),
            "modulation": one_of("bpsk", "qpsk", "gaussian"),
            "look_error_deg": FINITE,
            "gain_error_db": between(0, 20),
            "phase_error_deg": between(0, 180),
            "snr_per": one_of("array", "sensor"),
            "elevation_deg": between(-90, 90),
            "look_spread_deg": between(0, 90),
            "scattering": one_of("none", "coherent", "incoherent"),
            "scattering_deg": between(0, 90),
            "wavefront_deg": between(0, 180),
            "coupling": between(0, 1),
            "signal_in_training": checks.FLAG,
            "position_error": between(0, 10),
            "steering_error": between(0, 100),
            "doa_spread_deg": between(0, 90),
        }
        checks.require_all(vars(self), rules)
        if self.scattering == "none" and self.scattering_deg != Scenario.scattering_deg:
            raise ValueError("scattering_deg goes with scattering=coherent or incoherent; set that")
        if isinstance(self.doas, str):
            checks.require("look_deg", self.look_deg, between(0, 180))
        else:
            object.__setattr__(self, "sources", len(self.doas) + 1)
        if isinstance(self.inr_db, Sequence) and len(self.inr_db) != self.sources - 1:
            raise ValueError(
                f"inr_db must be one number, or one for each of the {self.sources - 1} "
                f"interferers; got {len(self.inr_db)}"
            )
        if not isinstance(self.doas, str):
            self.interferers()

    @property
    def noise_power(self) -> float:
        return 10 ** (-self.snr_db / 10) / (self.sensors if self.snr_per == "sensor" else 1)

    @property
    def varies_by_trial(self) -> bool:
        drawn = (self.gain_error_db, self.phase_error_deg, self.look_spread_deg, self.wavefront_deg)
        errors = (self.position_error, self.steering_error, self.doa_spread_deg)
        return self.doas == "random" or self.scattering != "none" or any(drawn + errors)

    def steering(self) -> "Tensor":
        """The presumed one."""
        return self.array().steering(self.look_deg, self.elevation_deg)

    def interferers(self) -> list[Interferer]:
        """Every interferer, with its level filled in. Drawn azimuths replace these per trial."""
        entries = self.doas
        if isinstance(entries, str):
            entries = [180 * (k + 1) / (self.sources + 1) for k in range(self.sources)]
            entries.remove(min(entries, key=lambda azimuth: abs(azimuth - self.look_deg)))
        found = []
        for k, entry in enumerate(entries):
            fields = dict(vars(entry)) if isinstance(entry, Interferer) else entry
            fields = dict(fields) if isinstance(fields, Mapping) else {"azimuth_deg": entry}
            if fields.get("inr_db") is None:
                fields["inr_db"] = (
                    self.inr_db[k] if isinstance(self.inr_db, Sequence) else self.inr_db
                )
            with checks.within(f"doas.{k}."):
                found.append(checks.build(Interferer, fields))
        return found
