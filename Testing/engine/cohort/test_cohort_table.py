import pytest
import SimpleITK as sitk

from density_matching import InputError, Settings
from density_matching._cli.register import INPUTS
from density_matching._cohort.folder import content_of, new_state
from density_matching._cohort.table import read_cases, unused_columns
from density_matching._files.transforms import read_transform


@pytest.fixture
def cases_of(tmp_path):
    def read(text, encoding="utf-8", **changes):
        (tmp_path / "pairs.csv").write_text(text, encoding=encoding)
        return read_cases(tmp_path / "pairs.csv", "lung-ct", changes)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_table_as_a_german_spreadsheet_saves_it(cases_of, tmp_path, encoding):
    (case,) = cases_of(
        "Studie 7;;\n\nCase;Fixed image;Moving;Threshold (HU);Strength;Conserve mass;Iterations;Method;Threads;Alter\n"
        "Müller 01;a\\in.nrrd;a/ex.nrrd;−250;0,5;FALSCH;40,40,30;Flow;2,0;61\n;;;\n",
        encoding,
    )
    assert (case.name, case.fault, case.cells["Alter"]) == ("Müller_01", None, "61")
    assert case.files == {"fixed": tmp_path / "a/in.nrrd", "moving": tmp_path / "a/ex.nrrd"}
    assert case.settings == Settings(
        threshold=-250, strength=0.5, density_action=False, iterations=(40, 40, 30), method="flow", threads=2
    )
    assert unused_columns(tmp_path / "pairs.csv") == ["Alter"]


@pytest.mark.parametrize(
    "text",
    [
        "fixed,moving,resolution,threshold\na,b,2.5 mm,-300 HU",
        "fixed;moving;resolution;threshold\na;b;0,25 cm;-300HU",
        "fixed,moving,resolution,threshold\n,,cm,HU\na,b,0.25,-300",
        "fixed,moving,Resolution [cm],threshold\na,b,0.25,-300",
    ],
)
def test_units_are_converted_wherever_they_stand(cases_of, text):
    assert [(case.fault, case.settings) for case in cases_of(text)] == [
        (None, Settings(resolution=2.5, threshold=-300))
    ]


def test_guide_names_are_text_and_no_path(cases_of):
    assert cases_of("fixed,moving,guide_names\na,b,GTV=GTV new\n")[0].texts == {"guide_names": "GTV=GTV new"}


def test_a_cell_holds_a_chain_and_each_file_that_is_read_counts_as_an_input(cases_of, tmp_path):
    sitk.WriteImage(sitk.Image(4, 4, 4, sitk.sitkInt16), tmp_path / "scan.mhd")
    sitk.WriteTransform(sitk.TranslationTransform(3, (1, 2, 3)), tmp_path / "a.tfm")
    sitk.WriteTransform(sitk.ScaleTransform(3, (2, 2, 2)), tmp_path / "b.tfm")
    (case,) = cases_of('fixed,moving,initial_transform\nscan.raw,scan.raw,"a.tfm; [b.tfm,1]"\n')
    assert read_transform(case.files["initial_transform"]).TransformPoint((1, 0, 1)) == pytest.approx((1, 1, 2))
    assert len(new_state(case, False)["recipe"]["inputs"]["initial_transform"]) == 2
    for name in ("a.tfm", "b.tfm", "scan.mhd"):
        before = content_of(case, tmp_path / "out")
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes() + b"\n")
        assert content_of(case, tmp_path / "out") != before, name


def test_every_optional_input_can_be_a_column(cases_of):
    (case,) = cases_of(f"fixed,moving,{','.join(INPUTS)}\na,b,{','.join(INPUTS)}\n")
    assert {name: path.name for name, path in case.files.items()} | case.texts == {
        "fixed": "a",
        "moving": "b",
        **{name: name for name in INPUTS},
    }


def test_a_cell_overrides_the_command_line_and_an_empty_one_does_not(cases_of):
    cases = cases_of("fixed,moving,strength,preset\na,b,2,\nc,d,,paper\ne,f,auto,\n", strength=1.0)
    assert [(case.settings.strength, case.settings.method) for case in cases] == [
        (2, "refined"),
        (1, "flow"),
        (None, "refined"),
    ]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,,,", "no moving scan on line 3"),
        ("a,c,warm,", '"warm" on line 3'),
        ("a,c,3 mm,", "threshold cannot be in mm; give it in HU"),
        ("a,c,9000,", "threshold must be from"),
        ('a,c,"1,000",', "two readings"),
        ("a,c,,liver", "preset must be one of"),
    ],
)
def test_a_bad_row_fails_alone(cases_of, row, words):
    good, bad = cases_of(f"fixed,moving,threshold,preset\na,b,,\n{row}\n")
    assert good.fault is None
    assert words in bad.fault


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("inhale,exhale\na,b\n", "the columns fixed and moving"),
        ("fixed,moving\n", "no rows"),
        ("fixed,moving,treshold\na,b,1\n", "write threshold if that is meant"),
        ("fixed,moving,fixed image\na,b,c\n", "two columns"),
        ("case,fixed,moving\nP 1,a,b\np/1,c,d\n", "on lines 2 and 3"),
        ("fixed,moving\na,b\na,b\n", "on lines 2 and 3"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(cases_of, text, words):
    with pytest.raises(InputError, match=words):
        cases_of(text)


def test_names_do_not_depend_on_the_order_of_the_rows(cases_of):
    rows = ["p1/in.nii.gz,p1/ex.nii.gz,", "p2/in.nii.gz,p2/ex.nii.gz,1", "p2/in.nii.gz,p2/ex.nii.gz,2"]
    names = [
        [case.name for case in cases_of("\n".join(["fixed,moving,strength", *each]))] for each in (rows, rows[::-1])
    ]
    assert names[0] == names[1][::-1]
    assert names[0][0] == "p1_in_ex"
    assert len(set(names[0])) == 3


def test_a_point_is_not_trusted_among_decimal_commas(cases_of):
    assert cases_of("fixed;moving;threshold;strength\na;b;1.200;0.5\n")[0].settings.threshold == 1.2
    assert "two readings" in cases_of("fixed;moving;threshold;strength\na;b;1.200;0,5\n")[0].fault
