"""What the docs show has to run."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
from typer.main import get_command

import studies
from costs import load_costs
from plant import load_plant, read_influent
from studies.cli.commands import app
from tests.support import ROOT, short, small

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEED_MORE = ("README", "calibration", "cluster", "tilburg")  # the reader's files, or a cluster


def block(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]


@pytest.mark.parametrize(
    ("page", "language", "read", "expected"),
    [
        ("plant-file.md", "toml", lambda path: load_plant(path).influent.flow, 15898.73),
        ("costs.md", "toml", lambda path: load_costs(path).fines["nh4"].above, 20),
        ("influent.md", "csv", lambda path: read_influent(path).frame["flow"].iloc[0], 895 * 24),
    ],
)
def test_the_sample_files_read(tmp_path, page, language, read, expected):
    (path := tmp_path / f"sample.{language}").write_text(block(page, language), encoding="utf-8")
    assert read(path) == pytest.approx(expected)


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    lines = [shlex.split(line, comments=True) for line in "".join(blocks).splitlines()]
    return [words for words in lines if words[:1] == ["asmpc"] or "examples/" in "".join(words[:2])]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_parse_and_links_lead_somewhere(page):
    for program, name, *arguments in commands(page):
        if program == "asmpc":
            get_command(app).commands[name].make_context(name, arguments)
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_mean_the_same_in_the_shells_of_windows_and_macos(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    lines = [re.sub(r'"[^"$%]*"|#.*', "", line) for line in "".join(blocks).splitlines()]
    assert not [line for line in lines if re.search(r"['\\$%<>*?\[;&]|^\w+=", line)]


@pytest.mark.validation
@pytest.mark.parametrize(
    "name",
    [page.stem for page in PAGES if commands(page) and page.stem not in NEED_MORE],
)
def test_the_commands_of_a_page_run(name, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for program, *arguments in commands(ROOT / "docs" / f"{name}.md"):
        module = ["-m", "studies"] if program == "asmpc" else []
        subprocess.run([sys.executable, *module, *arguments], cwd=tmp_path, check=True)


def test_the_mapping_and_the_estimator_samples_work():
    plant = load_plant(small() | tomllib.loads(block("data-files.md", "toml")))
    assert plant.data[0].columns["FT410"].factor == 2
    exec(block("alternating.md", "python"), names := {})
    assert names["line"].estimate == pytest.approx([3, 0.5], rel=1e-3)


def test_the_python_sample_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(block("python.md", "python"), {})
    assert (tmp_path / "out" / "report.html").exists()


def test_the_example_controller_switches(interpreted):
    run = studies.simulate(short("bsm1"), f"{ROOT}/examples/own_controller.py:AmmoniumSwitch")
    assert set(run.series["tank5.do.setpoint"]) == {0.6, 2.5}
