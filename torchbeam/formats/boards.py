"""Common microphone boards. docs/recordings/arrays.md names the source of each."""

from typing import NamedTuple


class Board(NamedTuple):
    positions_mm: list[tuple[float, float]]
    channels: int  # that it records
    first_microphone: int  # the microphones' channels follow each other

    @property
    def microphones(self) -> int:
        return len(self.positions_mm)


_UMA16_RIGHT = [(x, y) for y in (-63, -21, 21, 63) for x in (21, 63)]
BOARDS = {
    "respeaker_usb_4": Board([(-32, 0), (0, -32), (32, 0), (0, 32)], 6, 1),
    "respeaker_pi_4": Board([(-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5)], 4, 0),
    "respeaker_pi_6": Board(
        [(-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1)], 8, 0
    ),
    "minidsp_uma_8": Board(
        [(0, 0), (0, 43), (37.2, 21.5), (37.2, -21.5), (0, -43), (-37.2, -21.5), (-37.2, 21.5)],
        8,
        0,
    ),
    "minidsp_uma_16": Board([*_UMA16_RIGHT, *((x - 84, -y) for x, y in _UMA16_RIGHT)], 16, 0),
}
