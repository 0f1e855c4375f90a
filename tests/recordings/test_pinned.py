"""Seeded scenes and the public files give what they gave; see pinned.py."""

import json

import pytest
from numpy.testing import assert_allclose
from pinned import PUBLIC, SCENES, STORED, digests_of

PINNED = json.loads(STORED.read_text())


def assert_as_pinned(name, load):
    found = digests_of(load)
    assert {call: own[0] for call, own in found.items()} == {
        call: own[0] for call, own in PINNED[name].items()
    }
    for call, (_, numbers) in found.items():
        assert_allclose(numbers, PINNED[name][call][1], atol=0.05, err_msg=call)


@pytest.mark.parametrize("name", SCENES)
def test_a_seeded_scene(name):
    assert_as_pinned(name, SCENES[name])


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_file(name, public_data, monkeypatch):
    monkeypatch.chdir(public_data)
    assert_as_pinned(name, PUBLIC[name])
