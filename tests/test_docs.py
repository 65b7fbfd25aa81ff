"""What the docs show has to run."""

import re

import pytest

import studies
from costs import load_costs
from plant import load_plant, read_influent
from tests.support import ROOT, short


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
    (path := tmp_path / f"sample.{language}").write_text(block(page, language))
    assert read(path) == pytest.approx(expected)


def test_the_python_sample_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(block("python.md", "python"), {})
    assert (tmp_path / "out" / "report.html").exists()


def test_the_example_controller_switches(interpreted):
    run = studies.simulate(short("bsm1"), f"{ROOT}/examples/own_controller.py:AmmoniumSwitch")
    assert set(run.series["tank5.do.setpoint"]) == {0.6, 2.5}
