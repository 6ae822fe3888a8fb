import csv
import locale

import pytest

from density_matching._files.tables import read_table, write_table
from density_matching._values.errors import InputError


def read(path):
    return read_table(path, lambda keys: "case" in keys and "fixed_image" in keys, "the columns case and fixed_image")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(("delimiter", "ending"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_a_table_as_spreadsheets_save_it(tmp_path, encoding, delimiter, ending):
    lines = ["Study 4||", "||", " Fixed Image |CASE|Note", 'Lünge 1.nrrd|007|"a,b;c"', "", "b.nrrd|8", "||"]
    (tmp_path / "a.csv").write_bytes(ending.join(lines).replace("|", delimiter).encode(encoding))
    table = read(tmp_path / "a.csv")
    assert table.keys == ("fixed_image", "case", "note")
    assert [(row.line, *row.cells) for row in table.rows] == [
        (4, "Lünge 1.nrrd", "007", "a,b;c"),
        (6, "b.nrrd", "8", ""),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("case,moving\n1,a", "no header row with the columns case and fixed_image"),
        ('case,fixed image\n1,"a\n2,b\n', "quotation mark on line 2"),
        ("case,Case,fixed image\n1,2,a", 'two columns named "case"'),
    ],
)
def test_a_broken_table_is_named(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.csv").column("case")


def test_text_is_never_written_as_a_formula(tmp_path):
    texts = ["=1+1", "+1", "-x", "@SUM(A1)", "a;=1", "'=1", "肺"]
    write_table(tmp_path / "a.csv", ["case", "fixed image"], [(text, -1.5) for text in texts])
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        cells, numbers = zip(*list(csv.reader(file))[1:], strict=True)
    assert cells == ("'=1+1", "'+1", "'-x", "'@SUM(A1)", "a;'=1", "''=1", "肺")
    assert set(numbers) == {"-1.5"}
    assert [row.cells[0] for row in read(tmp_path / "a.csv").rows] == texts


def test_a_code_page_is_the_computers_own_or_refused(tmp_path, monkeypatch):
    (tmp_path / "a.csv").write_bytes("case,fixed image\n肺,a".encode("gbk"))
    monkeypatch.setattr(locale, "getencoding", lambda: "gbk")
    assert read(tmp_path / "a.csv").rows[0].cells == ("肺", "a")
    monkeypatch.setattr(locale, "getencoding", lambda: "utf-8")
    with pytest.raises(InputError, match="unknown encoding on line 2"):
        read(tmp_path / "a.csv")
