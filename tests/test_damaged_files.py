"""No plant, cost, law or network file ends in a traceback, whatever is in it."""

import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from costs import load_costs
from mpc import load_law
from mpc.aeration.weights import Weights
from plant import InputError, load_plant
from plant.files.stored import read_stored
from studies.cli.commands import app
from tests.support import PLANT_FILE, ROOT

STORED = ROOT / "tests/formats"
READERS = {
    "plant-1.toml": load_plant,
    "costs-1.toml": load_costs,
    "law-1.json": load_law,
    "network-1.json": lambda path: read_stored(path, Weights, "Train it again."),
}


@pytest.mark.parametrize("read", [load_plant, load_costs])
@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("name = " + "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("name = " + "[" * 200 + "]" * 200, "nested too deeply"),
        ("name = " + "{a=" * 5000 + "1" + "}" * 5000, "nested too deeply"),
        ("limits" + ".a" * 2000 + " = 1", "nested too deeply"),
        ("name = 0x" + "f" * 5000, "far too large"),
        ("name = " + "9" * 5000, "not valid TOML"),
        ('model = "a\\u0000.py:B"', "no character"),
    ],
    ids=lambda text: text[:12],
)
def test_a_monstrous_entry_is_refused(tmp_path, read, line, said):
    (path := tmp_path / "a.toml").write_text(f"format = 1\n{line}\n")
    with pytest.raises(InputError, match=said):
        read(path)


@pytest.mark.parametrize("name", ["law-1.json", "network-1.json"])
@pytest.mark.parametrize(
    ("value", "said"),
    [
        ("[" * 50_000 + "]" * 50_000, "nested too deeply"),
        ("[" * 300 + "]" * 300, "nested too deeply"),
        ('"\\ud800"', "no character"),
    ],
    ids=lambda text: text[:8],
)
def test_a_monstrous_stored_entry_is_refused(tmp_path, name, value, said):
    text = (STORED / name).read_text().rstrip().removesuffix("}")
    (path := tmp_path / name).write_text(f'{text}, "plant": {value}}}')
    with pytest.raises(InputError, match=said):
        READERS[name](path)


def test_a_tariff_without_prices_is_refused():
    with pytest.raises(InputError, match="a price for each time"):
        load_costs({"tariff": {"name": "none", "times": [], "prices": [], "period": 1}})


def test_the_command_ends_with_status_2_and_the_cause(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        PLANT_FILE.replace('"North works"', "[" * 5000 + "]" * 5000)
    )
    result = CliRunner().invoke(app, ["simulate", str(path)])
    assert result.exit_code == 2 and "nested too deeply" in result.output


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def _slots(entry):
    keys = (
        entry if isinstance(entry, dict) else range(len(entry)) if isinstance(entry, list) else ()
    )
    return [slot for key in keys for slot in ((entry, key), *_slots(entry[key]))]


ODD = [[], {}, [[]], [{}], {"a": {}}, "", "x", "1e999", "/" * 300, -1, 0, 1e308, 10**30, True]


@pytest.mark.parametrize("name", READERS)
@given(data=st.data())
def test_any_entry_is_read_or_refused_with_its_place(tmp_path_factory, name, data):
    stored = name.endswith(".json")
    entries = (json if stored else tomllib).loads((STORED / name).read_text())
    table, key = data.draw(st.sampled_from(_slots(entries)))
    table[key] = data.draw(st.sampled_from(ODD))
    lines = (f"{key} = {_toml(value)}\n" for key, value in entries.items())
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(json.dumps(entries) if stored else "".join(lines))
    try:
        assert READERS[name](path).format == 1
    except InputError as error:
        assert name in error.place and error.cause and error.remedy
