"""One whole audit, held against runs of its own advice, and its files."""

import json
import tomllib

import docx
import openpyxl
import pytest

import studies
from studies.auditing import report, summary
from studies.auditing.loops import describe_loops
from tests.browser import MARKUP, check_in_browser
from tests.support import ROOT

pytestmark = pytest.mark.slow

FORMULA = '=HYPERLINK("x") $5 <b>$'
MEASURES = [
    {"name": FORMULA, "cost": 20_000, "set": {"rotor1.rotor_efficiency": 2.4}, "upkeep": 100},
    {"name": "Dear settler", "cost": 900_000, "set": {"settler.area": 300}},
]


@pytest.fixture(scope="module")
def plant():
    entries = tomllib.loads((ROOT / "studies/templates/ditch.toml").read_text())
    return entries | {"name": MARKUP, "measure": MEASURES}


@pytest.fixture(scope="module")
def audit(plant):
    return studies.audit(plant, samples=8, fix=["return.ratio", "srt"], jobs=1, store=False)


@pytest.fixture(scope="module")
def folder(audit, tmp_path_factory):
    return studies.save(audit, tmp_path_factory.mktemp("audit")).parent


def test_the_ditch_gets_ammonia_control_and_the_advice_reruns_from_json_and_file(plant, folder):
    result = json.loads((folder / "result.json").read_text())
    best = result["recommended"]
    assert best["controller"] == "ammonia-band" and best["chance"] >= 0.9 and result["feasible"]
    assert not {"srt", "return.ratio"} & best["settings"].keys()
    seasons = [entry | {"controller": best["controller"]} for entry in best["schedule"]]
    runs = [
        studies.simulate(plant | {"schedule": seasons}, best["controller"], best["settings"]),
        studies.simulate(folder / "tuned.toml"),
    ]
    saving = best["saving_per_year"]
    for run in runs:
        assert all(rule["met"] for rule in run.permit)
        found = 365 * (result["today"]["cost"]["total"] - run.cost["total"])
        assert found == pytest.approx(saving["model"], rel=0.01)
    assert 0 < saving["low"] < saving["median"] < saving["high"]
    assert saving["low"] < saving["model"] < saving["high"]


def test_the_steps_add_up_and_investments_are_judged_by_what_they_add(audit):
    taken = [step for step in audit.measures if step.taken]
    assert sum(step.adds.model for step in taken) == pytest.approx(taken[-1].saving.model)
    assert all(step.safe for step in taken)
    rotor, settler = audit.measures[-2:]
    net = 365 * (rotor.before.cost["total"] - rotor.run.cost["total"]) - 100
    assert rotor.taken and rotor.payback_years == pytest.approx(20_000 / net)
    assert rotor.present_value == pytest.approx(11.118 * net - 20_000, rel=1e-3)
    assert not settler.taken and settler.present_value < -800_000
    reasons = {it.name: it.reason for it in audit.dismissed}
    assert "side stream" in reasons["Moving load to quieter hours"]
    assert "turned up and down" in reasons["Ammonia control"]
    assert all(week.mpc.switching for week in audit.mpc.weeks) and not audit.mpc.failures
    assert [trial.controller for trial in audit.controllers] == ["rhoc"]
    assert "can follow a set-point" in reasons["A trained network"]


def test_the_integrator_gets_the_numbers_that_were_simulated(audit):
    best = audit.recommended
    rows = dict(describe_loops(best, audit.today))
    assert f"{best.run.settings['high']:g} g/m3" in rows["Law"] and "15 min" in rows["Limits"]


def test_the_timer_that_stands_in_keeps_the_permit_and_is_no_advice(plant, audit):
    best = audit.recommended
    times = {name: best.run.settings[name] for name in ("on_minutes", "off_minutes")}
    action = dict(describe_loops(best, audit.today))["If the ammonium probe fails"]
    assert "timer with {on_minutes} min on and {off_minutes} min off".format(**times) in action
    assert all(rule["met"] for rule in studies.simulate(plant, "timer", times).permit)
    assert not times.keys() & {change.axis.name for change in best.changes}
    assert "if it has a probe for ammonium" in summary.summarise(audit).finding


def test_users_text_stays_text_in_word_and_excel(audit, folder):
    document = docx.Document(folder / "audit.docx")
    texts = [paragraph.text for paragraph in document.paragraphs]
    assert texts[0] == f"{MARKUP}: audit" and any(text.endswith(FORMULA) for text in texts)
    assert len(document.inline_shapes) >= 4
    book = openpyxl.load_workbook(folder / "audit.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    name, _, adds, *_ = (cell.value for cell in book["Ladder"][len(audit.measures)])
    assert name == FORMULA and adds == pytest.approx(audit.measures[-2].adds.model)
    assert [cell.alignment.horizontal for cell in book["Costs"][1][:2]] == [None, "right"]


def test_the_page_draws_in_a_browser(folder):
    check_in_browser(folder / "report.html")


def test_without_the_extra_the_other_files_are_written_and_that_is_said(audit, monkeypatch):
    monkeypatch.setattr(summary, "find_spec", lambda name: None)
    assert not [name for name in report.files(audit) if name.startswith("audit.")]
    assert summary.NO_OFFICE in summary.summarise(audit).body
