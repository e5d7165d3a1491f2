"""The small tables of exposures, priors and nulls."""

import pytest

from skyseq import DataFile
from skyseq_plugins.text_table import read_rows


def values(text):
    rows = read_rows(DataFile("t.txt", text.encode()), {"dec": "dec", "exposure": "exp"})
    return [row.number(1) for row in rows if row.number(0) < 90]


def test_decimal_commas_and_comments():
    assert values("#DEC;EXP\n-90;1,250 # south\n0;0,5\n") == [1.25, 0.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-90,1\n#N/A,2\n0,1\n", "line 2: '#N/A'"),
        ("-90\t1,250\n0\t900\n", "line 1.*thousands"),
        ("-90;1.250\n0;900,5\n", "line 2.*thousands"),
    ],
)
def test_what_a_spreadsheet_wrote_is_not_misread(text, message):
    with pytest.raises(ValueError, match=message):
        values(text)
