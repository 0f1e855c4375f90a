"""Sensor positions from CSV files."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from torchbeam.formats.positions import parse_positions, read_positions

EXPECTED = [[0, 0.5, 0], [-1.25, 2, 0], [0.001, -3, 0]]


@given(
    positions=st.lists(
        st.lists(st.floats(-1e4, 1e4), min_size=3, max_size=3), min_size=2, max_size=5
    ),
    style=st.sampled_from(
        [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (" ", ",")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Antennes, été 2024\n", "# 3 sensors\n"]),
    header=st.booleans(),
    gaps=st.booleans(),
)
def test_round_trip(tmp_path_factory, positions, style, encoding, newline, title, header, gaps):
    delimiter, decimal = style
    rows = [["x", "y", "z"]] * header + [
        [repr(v).replace(".", decimal) for v in p] for p in positions
    ]
    between = f"\n{delimiter * 2}\n\n" if gaps else "\n"
    path = tmp_path_factory.getbasetemp() / "positions.CSV"
    path.write_text(
        title + between.join(map(delimiter.join, rows)) + between, encoding, newline=newline
    )
    assert read_positions(path) == positions


@pytest.mark.parametrize(
    "text",
    [
        "0,0.5\n-1.25,2\n1e-3,-3",
        "n,y (m),x (m)\n1,0.5,0\n2,2,-1.25\n3,-3,0.001",
        "id;east;north;up;note\nA;0;0,5;0;\nB;−1,25;2;0;new\nC;0,001;-3;0;",
        'A1,"0","0,5"\nA2,"-1,25","2"\nA3,"0,001","-3"',
        "sep=;\n;x;y\n;0;0,5\n;-1,25;2\n;1,0E-03;-3",
        "# y x\n0.5 0\n2 -1.25\n-3 0.001",
    ],
)
def test_forms_that_people_type(text):
    assert parse_positions(text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n", "no positions"),
        ("0,o.5,0\n1,2,3", "line 1"),
        ("x,y,z\n0,0,0\n1,,3\n", "line 3"),
        ("0,0,0\n1,nan,3", "line 2"),
        ("0,0,0\n1,2\n", "line 2"),
        ("#DIV/0!,0,0\n1,2,3\n4,5,6", "line 1"),
        ("A,0,0\nB,1,2\nTotal,1,2", "line 3"),
        ("1,0,0,0\n2,1,0,0", "4 columns"),
        ("x,y\n0,5,1,5\n2,5,3,5", "decimal commas"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse_positions(text)


@given(st.binary(max_size=60) | st.text('019.,;-e\t\n" xyz#', max_size=60).map(str.encode))
def test_any_bytes_give_finite_positions_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(content)
    with contextlib.suppress(ValueError):
        positions = np.array(read_positions(path))
        assert positions.shape[1] == 3 and np.isfinite(positions).all()
