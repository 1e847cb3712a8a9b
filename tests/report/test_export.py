import csv
import io

import numpy as np
import pytest

from drto.errors import CaseError
from drto.report.export import csv_text, write_text


def test_a_spreadsheet_runs_no_text_and_numbers_keep_their_digits():
    text = csv_text(["=A1", "a,b", "c", "d"], [[np.float64(-0.1) / 3, " @name", np.nan, -2]])
    assert list(csv.reader(io.StringIO(text))) == [
        ["'=A1", "a,b", "c", "d"],
        [repr(-0.1 / 3), "' @name", "", "-2"],
    ]


def test_a_file_is_replaced_and_no_draft_is_left(tmp_path):
    for text in ("old", "new"):
        write_text(tmp_path / "plan.csv", text)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["new"]
    with pytest.raises(CaseError, match="it is a folder"):
        write_text(tmp_path, "text")
