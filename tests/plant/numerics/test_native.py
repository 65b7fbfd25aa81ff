import casadi as ca
import pytest

from plant.numerics import native

pytestmark = pytest.mark.skipif(native.find_compiler() is None, reason="there is no C compiler")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ASMPC_CACHE", str(folder := tmp_path / "cäche dir"))
    monkeypatch.setattr(native, "_loaded", {})
    native._notify.cache_clear()
    return folder


def triple(factor=3):
    x = ca.SX.sym("x")
    return ca.Function("triple", [x], [factor * x])


def test_code_is_compiled_once_and_keyed_on_its_source(cache, monkeypatch):
    assert float(native.compiled(triple())(2)) == 6
    assert float(native.compiled(triple(4))(2)) == 8
    assert len(list(cache.iterdir())) == 2
    native._loaded.clear()
    monkeypatch.setattr(native, "_build", None)
    assert native.is_native(native.compiled(triple()))


def test_a_truncated_library_is_rebuilt_not_loaded(cache, monkeypatch, tmp_path):
    native.compiled(triple())
    (library,) = cache.iterdir()
    (damaged := tmp_path / "damaged").mkdir()
    (damaged / library.name).write_bytes(library.read_bytes()[:5000])
    monkeypatch.setenv("ASMPC_CACHE", str(damaged))
    native._loaded.clear()
    function = native.compiled(triple())
    assert native.is_native(function) and float(function(2)) == 6


def test_a_cache_that_cannot_be_written_still_gives_native_code(cache):
    cache.write_text("a file where the folder should be")
    assert native.is_native(native.compiled(triple()))


@pytest.mark.parametrize(
    ("compiler", "notice"), [("none-such", "No C compiler"), ("false", "failed")]
)
def test_without_a_working_compiler_there_is_one_notice(monkeypatch, caplog, compiler, notice):
    monkeypatch.setenv("CC", compiler)
    functions = [native.compiled(triple(factor)) for factor in (3, 4)]
    assert [float(function(2)) for function in functions] == [6, 8]
    assert not any(map(native.is_native, functions))
    assert len(caplog.messages) == 1 and notice in caplog.messages[0]
