"""What the fields of each shipped class accept. The class names its own rules.

They stand here, free of torch, so that the commands can refuse a config at once.
"""

from torchbeam.settings.checks import (
    COUNT,
    FLAG,
    FRACTION,
    MAPPING,
    NOT_NEGATIVE,
    NOTHING,
    POSITIVE,
    Rule,
    between,
    learnable,
    list_of,
    number,
    one_of,
    whole,
)

Rules = dict[str, Rule]
_AUTO = one_of("auto")
_SIZE = learnable(NOT_NEGATIVE)
_FORGETTING = {
    "forgetting": learnable(number("a number above 0 and at most 1", lambda v: 0 < v <= 1))
}
_BLOCKWISE = _FORGETTING | {"refresh": COUNT}
_JIO = {"rank": COUNT, "init": one_of("subarray", "identity")}
_RLS = _FORGETTING | {"regularization": learnable(POSITIVE)}
_SECTOR = {"sector_deg": between(0, 90), "elevation_deg": between(-90, 90) | _AUTO}
_SPATIAL = _SECTOR | {"oversampling": between(1, 64)}
# Unlike the other ranks, this may exceed the number of sensors.
_MOST_RANK = Rule(*COUNT)
# Snapshots are counted in the data's precision.
_HEAD_START = Rule("a whole number from 0 to 10000000", lambda v: whole(0).holds(v) and v <= 10**7)
_CG = {"eta": between(0, 0.5)}
_NO_FORGETTING = number(
    "1, since its estimate of the error holds for a plain mean", lambda v: v == 1
)
_WEIGHT_LIMITS = Rule(
    "[low, high], both above 0",
    lambda v: list_of(POSITIVE).holds(v) and len(v) == 2 and v[0] <= v[1],
)
_EPSILON = Rule(
    f"{FRACTION.accepts}, as a share of ‖a‖: divide a paper's ε by √m if its ‖a‖² is m",
    FRACTION.holds,
)
_NOISE_POWER = learnable(POSITIVE) | _AUTO | NOTHING

RULES: dict[str, Rules] = {
    "Avf": _BLOCKWISE | {"rank": COUNT},
    "CcmRls": _RLS | {"modulus": POSITIVE},
    "CcmSg": {"step": NOT_NEGATIVE, "modulus": POSITIVE},
    "Cg": _RLS | _CG,
    "DominantModeRejection": _BLOCKWISE | {"rank": COUNT | NOTHING},
    "Eigenspace": _BLOCKWISE | {"sources": COUNT | NOTHING},
    "FromCovariance": _BLOCKWISE,
    "Mswf": _BLOCKWISE | {"rank": COUNT},
    "PerTrial": _BLOCKWISE | {"settings": MAPPING, "least_snapshots": COUNT},
    "Shrinkage": _BLOCKWISE | {"forgetting": _NO_FORGETTING},
    "SmCg": _CG | {"regularization": POSITIVE, "limits": _WEIGHT_LIMITS},
    "WorstCase": _BLOCKWISE | {"epsilon": _EPSILON},
    "JioSg": _JIO | {"projection_step": _SIZE, "step": _SIZE},
    "JioSmSg": _JIO,
    "MswfSg": {"rank": COUNT, "min_step": between(0, 1)},
    "Reconstruction": _SPATIAL
    | _BLOCKWISE
    | {"loading": NOT_NEGATIVE, "correct_steering": FLAG}
    | {"oversampling": between(1, 64) | _AUTO},
    "Rls": _RLS,
    "RobustCapon": _BLOCKWISE | {"uncertainty": FRACTION},
    "SelfCalibrating": _SECTOR,
    "Sg": {"step": _SIZE},
    "SmDuvall": {"rank": _MOST_RANK},
    "SmIaa": _SPATIAL | {"memory": COUNT},
    "SmLowRank": {"rank": _MOST_RANK, "modulation": one_of("bpsk", "qpsk", "auto") | NOTHING},
    "SmRls": _RLS,
    "Smi": _BLOCKWISE
    | {"loading": _SIZE, "loading_per": one_of("power", "noise"), "noise_power": _NOISE_POWER},
    "FixedBound": {"delta": _SIZE},
    "ParameterDependentBound": {
        "alpha": learnable(POSITIVE),
        "beta": learnable(between(0, 1)),
        "noise_power": learnable(POSITIVE) | one_of("estimate", "auto"),
        "initial": _SIZE | NOTHING,
    },
    "RateBound": {"share": learnable(FRACTION), "head_start": _HEAD_START},
}


def check_rank(rules: Rules, rank: int, sensors: int) -> None:
    if rules.get("rank", COUNT) is COUNT and rank > sensors:
        raise ValueError(f"rank must be from 1 to the number of sensors, {sensors}; got {rank}")
