"""What a reader calls a swept key."""

_NAMES = {
    "snr_db": "SNR (dB)",
    "inr_db": "INR (dB)",
    "sensors": "Sensors",
    "sources": "Sources",
    "snapshots": "Snapshots",
    "rank": "Rank",
    "alpha": "α",
    "beta": "β",
    "delta": "δ",
    "share": "Share of updates asked for",
    "look_error_deg": "Look error (°)",
}


def axis_name(key: str, is_tied: bool = False) -> str:
    """A key `is_tied` if other beamformers follow its value; it is then not named after one."""
    parts = key.split(".")
    name = _NAMES.get(parts[-1], key)
    is_of_one = parts[0] == "beamformers" and name != key and not is_tied
    return f"{name} of {parts[1]}" if is_of_one else name
