from torchbeam.recordings.findings import Scan
from torchbeam.recordings.preparation import Prepared
from torchbeam.recordings.wideband.directions import Ballot

_BALLOT_FRAMES = 64


def locate(found: Prepared) -> Scan:
    found.setting.require_a_frame(found.capture.snapshots)
    ballot = Ballot(found.setting, found.capture.snapshots)
    for block in found.blocks("Finding sources", _BALLOT_FRAMES * found.setting.frame):
        ballot.add(block)
    return ballot.result()
