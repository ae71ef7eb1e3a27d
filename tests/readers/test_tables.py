"""Lists of angles as people save them."""

import pytest

from oedlib.readers.tables import read_table

PAIRS = [
    "angle_deg,offset,expected_error,information_gain\n-30.5,0.25,0.9,nan\n60,0,0.8,nan\n",
    "My scan, 2 views\n\nOFFSET,Angle (°)\r\n0.25,-30.5\r\n,\r\n0,60",
    "sep=;\nAngle;Offset;note\n-30,5;0,25;first, best\n60;0;\n",
    '"Angle, deg","Offset"\n"-30,5","0,25"\n"60","0"\n',
    "name\tangle\toffset\nfirst\t−30.5\t2.5E-1\nsecond\t60°\t0\n",
    "# angle offset\n  -30.5   0.25\n  60      0  # last\n",
    "-30.5, 0.25\r60, 0\r",
    "-30,5 0,25\n60 0\n",
]
SINGLES = [
    "-30.5\n60\n",
    "-30,5\n60\n",
    "Angles\n-30,5\n60,0\n",
    "Scan 7\n\n-30.5;\n60;\n",
    "2024 trial run\nangle\n-30.5 deg\n60 deg",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("text", PAIRS + SINGLES)
def test_ordinary_files(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    angles, offsets, *_ = read_table(tmp_path / "a.csv")
    assert angles.tolist() == [-30.5, 60]
    assert offsets is None if text in SINGLES else offsets.tolist() == [0.25, 0]


@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
def test_a_heading_settles_what_a_counting_column_is(tmp_path, mark):
    file = tmp_path / "a.csv"
    body = "\n0 0\n1 30\n2 60\n"
    for heading, angles in ("index angle_deg", [0, 30, 60]), ("angle_deg offset", [0, 1, 2]):
        file.write_text((heading + body).replace(" ", mark))
        assert read_table(file).angles.tolist() == angles


def test_units_in_headings_and_angles_on_one_line(tmp_path):
    file = tmp_path / "a.csv"
    for text, unit in (
        ("Angle [rad]\n1\n2\n3", "rad"),
        ("Angle °\n1\n2\n3", "deg"),
        ("1, 2, 3", None),
        ("1 2 3", None),
    ):
        file.write_bytes(text.encode("cp1252"))
        assert (read_table(file).angles.tolist(), read_table(file).unit) == ([1, 2, 3], unit)


@pytest.mark.parametrize(
    "text, message",
    [
        ("10,5\n20,5\n", "ambiguous"),
        ("1 2 3\n4 5 6\n", "ambiguous"),
        ("0 0\n1 30\n2 60\n", "angles or row numbers"),
        ("1;22,5\n2;45\n", "angles or row numbers"),
        ("index,value\n1,30.0\n2,60.0\n", "ambiguous"),
        ("10\n2O\n30\n", "line 2: '2o' is not a number"),
        ("1O\n20\n30\n", "line 1"),
        ("nan\n20\n30\n", "line 1"),
        ("angle,offset\n10,0.1\n20\n", "line 3"),
        ("angle,offset\nten,0.1\n20,0\n", "line 2"),
        ("angle,offset\n#DIV/0!,0.1\n20,0\n", "line 2"),
        ("#N/A\n20\n30\n", "line 1"),
        ("angle\n", "no angles"),
        ("1 rad\n20 deg\n", "mixes"),
        ("\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0", "not a text file|no angles"),
        ("", "empty"),
        ("1\n" * 5_000_001, "size limit"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_unclear_files_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_bytes(text.encode("latin-1"))
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "a.csv")
