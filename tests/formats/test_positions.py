"""Sensor positions from CSV files."""

import contextlib

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from torchbeam.formats.positions import read_positions
from torchbeam.formats.positions_text import parse_positions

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
    assert read_positions(path).points == positions


@pytest.mark.parametrize(
    "text",
    [
        "0,0.5\n-1.25,2\n1e-3,-3",
        "n,y (m),x (m)\n1,0.5,0\n2,2,-1.25\n3,-3,0.001",
        "id;east;north;up;note\nA;0;0,5;0;\nB;−1,25;2;0;new\nC;0,001;-3;0;",
        'A1,"0","0,5"\nA2,"-1,25","2"\nA3,"0,001","-3"',
        "sep=;\n;x;y\n;0;0,5\n;-1,25;2\n;1,0E-03;-3",
        "Element,PosX,PosY\n1,0,0.5\n2,-1.25,2\n3,0.001,-3",
        "YPOS xpos\n0.5 0\n2 -1.25\n-3 0.001",
        "1,0,0.5,0\n2,-1.25,2,0\n3,0.001,-3,0",
        ",0,1,2\n0,0,0.5,0\n1,-1.25,2,0\n2,0.001,-3,0",
        "# y x\n0.5 0\n2 -1.25\n-3 0.001",
    ],
)
def test_forms_that_people_type(text):
    assert parse_positions(text).points == EXPECTED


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
        ("7,0,0,0\n2,1,0,0", "4 columns"),
        ("1,0,0\n2,-0.5,0\n3,-1,0", "an index or x"),
        ("ant,lat,lon\n1,52.1,6.1\n2,52.2,6.1", "does not name x, y and z"),
        ("# r theta\n0.5 0\n0.5 90", "does not name x, y and z"),
        ("North (deg),East (deg)\n52,6\n53,6", "does not name x, y and z"),
        ("a,b\n0,0\n0.5,1", "does not name x, y and z"),
        ("x (λ),y (m)\n0,0\n1,1", "one unit"),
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
        positions = np.array(read_positions(path).points)
        assert positions.shape[1] == 3 and np.isfinite(positions).all()


@pytest.mark.parametrize(
    ("header", "metres", "unit"),
    [
        ("x (mm),y (mm)", 1e-3, "metres"),
        ("X [cm],Y [cm]", 1e-2, "metres"),
        ("pos_x_m,pos_y_m", 1, "metres"),
        ("x,y\nin,in", 0.0254, "metres"),
        ("# all in millimeters\nx,y", 1e-3, "metres"),
        ("x/λ,y/λ", 1, "wavelengths"),
        ("Array of M sensors\nx,y", 1, None),
        ("x,y", 1, None),
    ],
)
def test_units(header, metres, unit):
    assert parse_positions(f"{header}\n0,2\n4,0") == (
        [[0, 2 * metres, 0], [4 * metres, 0, 0]],
        unit,
    )


def test_matlabs_three_rows_and_acoulars_xml(tmp_path):
    points = np.random.default_rng(0).normal(size=(5, 3))
    scipy.io.savemat(tmp_path / "a.mat", {"pos": points.T})
    np.savetxt(tmp_path / "a.csv", points.T, delimiter=",")
    rows = "".join(f'<pos x="{x} " y="{y}" z="{z}"/>' for x, y, z in points)
    (tmp_path / "a.xml").write_text(f'<?xml version="1.1"?><MicArray>{rows}</MicArray>', "utf-16")
    for path in tmp_path.iterdir():
        assert read_positions(path).points == points.tolist()
