"""The made-up recordings of the manual."""

import numpy as np
import pyroomacoustics as pra
import pytest
import scipy.signal

from experiments.examples import make_room, samples


def test_the_room_sounds_as_that_of_pyroomacoustics():
    rate = make_room.RATE
    band = scipy.signal.firwin(201, [300, 5000], pass_zero=False, fs=rate)
    click = np.pad(band, (0, rate // 2))
    ours = make_room.in_room(click, 70, np.zeros((1, 3)))[:, 0]

    walls = pra.Material(1 - make_room.REFLECTION**2)
    room = pra.ShoeBox(make_room.ROOM_M, fs=rate, materials=walls, max_order=30)
    pointing = np.array([np.cos(np.radians(70)), np.sin(np.radians(70)), 0])
    room.add_source(make_room.CENTRE_M + make_room.DISTANCE_M * pointing, signal=click)
    room.add_microphone(make_room.CENTRE_M)
    room.simulate()
    lag = pra.constants.get("frac_delay_length") // 2
    theirs = room.mic_array.signals[0, lag : lag + len(ours)]
    assert np.corrcoef(ours, theirs)[0, 1] > 0.995


def test_the_same_files_may_be_asked_for_again_and_no_other_is_replaced(tmp_path):
    samples.write(tmp_path, {"a": b"1"})
    samples.write(tmp_path, {"a": b"1"})
    with pytest.raises(SystemExit, match="name another folder"):
        samples.write(tmp_path, {"b": b"2", "a": b"3"})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"1"}
