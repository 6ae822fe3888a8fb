"""The docs' commands run, their links lead somewhere, and their table of settings is the engine's."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from density_matching._cli.main import build_parser, main
from density_matching._cli.options import default_in_words, flag_of
from density_matching._phantom import breathing_chest
from density_matching._values.presets import PRESETS
from density_matching._values.settings import PARAMETERS

pytestmark = pytest.mark.usefixtures("_coarse_mid_position")

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLICER_PAGE = "slicer.md"  # its Python is for Slicer's console, and is run by Testing/slicer_module
# .ci/run runs the first three; the rest need a GPU or a quiet machine, or redraw pictures.
RUN_ELSEWHERE = ("python run.py", "pip install", "pytest", "python Testing/benchmarks/", "python Testing/pictures/")


def text_of(page):
    return page.read_text(encoding="utf-8")


def examples_of(page):
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)
    return [(kind, code) for kind, code in blocks if kind == "sh" or page.name != SLICER_PAGE]


def commands_of(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if not line.startswith(RUN_ELSEWHERE)]


@pytest.fixture(scope="module")
def a_demo(tmp_path_factory):
    """With larger voxels, as the examples need only run. The command's own tests score the demo at its real size."""
    folder = tmp_path_factory.mktemp("docs") / "demo"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(breathing_chest, "__defaults__", (6.0,))
        assert main(["demo", "-o", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if examples_of(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, a_demo, tmp_path, monkeypatch):
    shutil.copytree(a_demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for kind, code in examples_of(page):
        if kind == "python":
            exec(code, names)
            continue
        for program, *arguments in filter(None, commands_of(code)):
            assert program == "density-matching"
            assert main(arguments) == 0, arguments


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_picture_is_shown():
    manual = "".join(map(text_of, PAGES))
    assert [path.name for path in (ROOT / "docs/images").iterdir() if f"images/{path.name}" not in manual] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text_of(PAGES[0])] == []


def test_every_flag_in_a_synopsis_exists():
    commands = build_parser()._subparsers._group_actions[0].choices
    for page in PAGES:
        for name, rest in re.findall(r"^density-matching ([a-z-]+)(.*(?:\n  .*)*)", text_of(page), re.MULTILINE):
            assert set(re.findall(r"--[a-z][a-z-]*", rest)) <= commands[name]._option_string_actions.keys(), (
                page,
                name,
            )


def settings_tables():
    presets = [f"| `{name}` | {preset.description} |" for name, preset in PRESETS.items()]
    rows = []
    for name, parameter in PARAMETERS.items():
        limits = "{:g} to {:g} ".format(*parameter.limits) + parameter.unit if parameter.limits else ""
        values = ", ".join(parameter.choices) or limits.strip() or "on, off"
        rows.append(f"| `{flag_of(name)}` | {default_in_words(name)} | {values} | {parameter.help} |")
    return "\n".join(presets), "\n".join(rows)


@pytest.mark.parametrize("table", settings_tables(), ids=["presets", "settings"])
def test_the_tables_of_settings_are_current(table):
    assert table in text_of(ROOT / "docs/usage.md"), f"docs/usage.md should hold:\n{table}"
