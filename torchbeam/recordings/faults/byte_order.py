"""A raw file in the wrong byte order is loud noise, which the channels do not share."""

from dataclasses import replace

from torchbeam.formats.recording import Recording
from torchbeam.recordings.faults.wrong_layout import FAR_BETTER_DB, incoherence_db, raw_file_of
from torchbeam.settings import notices
from torchbeam.settings.messages import Remedy

_OTHER_ORDER = {"le": "be", "be": "le"}


def detect(recording: Recording) -> str | None:
    """The datatype under which the channels would have far more in common."""
    options = recording.options
    kind, _, order = (options.datatype or "").partition("_")
    if order not in _OTHER_ORDER or not (file := raw_file_of(recording)):
        return None
    other = f"{kind}_{_OTHER_ORDER[order]}"
    channels = recording.table.channels
    as_given_db = incoherence_db(file, channels, options)
    swapped_db = incoherence_db(file, channels, replace(options, datatype=other))
    return other if swapped_db < as_given_db - FAR_BETTER_DB else None


def tell(datatype: str | None) -> None:
    if datatype:
        swapping = Remedy.to_set("read.datatype", datatype)
        notices.warn(
            "the byte order is probably wrong: the channels have far more in common with "
            f"{swapping}",
            swapping,
        )
