"""Compiling CasADi functions to machine code, with a per-user cache."""

import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import casadi as ca
from platformdirs import user_cache_path

from plant.files.folders import scratch_folder, writable_folder

_LOG = logging.getLogger("asmpc")
_SUFFIX = ".dll" if os.name == "nt" else ".so"
# No fast-math, which turns NaN checks off, and nothing tuned to this processor or fused:
# compiled and interpreted code then round alike, and a cache can be shared between machines.
_FLAGS = ("-O1", "-fPIC", "-shared", "-ffp-contract=off", "-fno-math-errno")
_LINUX_FLAGS = ("-fno-plt",)  # one jump less for each of a step's fifty exponentials
_MSVC_FLAGS = ("/nologo", "/O1", "/fp:precise", "/LD")

_loaded: dict[str, ca.Function] = {}


def cache_folder() -> Path:
    """Where compiled code is kept: `ASMPC_CACHE`, or the user's cache folder."""
    return Path(os.environ.get("ASMPC_CACHE") or user_cache_path("asmpc", appauthor=False))


@cache
def _notify(reason: str) -> None:
    _LOG.warning("%s, so models run interpreted: same results, several times slower.", reason)


def find_compiler() -> list[str] | None:
    """The command of a C compiler; None if `ASMPC_NATIVE=0` or, after one notice, if none."""
    if os.environ.get("ASMPC_NATIVE") == "0":
        return None
    chosen = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"], ["cl"]]:
        if program := shutil.which(command[0].strip('"')):
            return [program, *command[1:]]
    _notify("No C compiler was found (install gcc or clang, or set CC)")
    return None


def compiled(function: ca.Function, derivatives: Sequence[str] = ()) -> ca.Function:
    """`function` as machine code, or itself where that cannot be had.

    `derivatives` may name "forward" and "reverse": those are compiled alongside, and CasADi
    uses them when it differentiates an expression that calls the result.
    """
    compiler = find_compiler()
    if compiler is None:
        return function
    generator = ca.CodeGenerator("model.c")
    for part in (function, *(getattr(function, mode)(1) for mode in derivatives)):
        generator.add(part)
    source = generator.dump()
    msvc = Path(compiler[0]).stem.lower() == "cl"
    command = [*compiler, *(_MSVC_FLAGS if msvc else _FLAGS)]
    command += _LINUX_FLAGS if platform.system() == "Linux" else ()
    program = Path(compiler[0]).resolve().stat()
    identity = (
        ca.CasadiMeta.version(),
        command,
        program.st_size,
        program.st_mtime_ns,
        platform.machine(),
    )
    key = _digest(f"{identity}{platform.system()}{source}".encode())
    if key not in _loaded:
        try:
            library = _find(key) or _build(key, source, command, msvc)
            _loaded[key] = ca.external(function.name(), str(library))
        except (OSError, RuntimeError, subprocess.CalledProcessError) as error:
            detail = getattr(error, "stderr", None) or str(error)
            _notify(f"Compiling with {compiler[0]} failed ({detail.strip().splitlines()[0][:200]})")
            return function
    return _loaded[key]


def is_native(function: ca.Function) -> bool:
    """Whether `compiled` succeeded for this function."""
    return bool(function.class_name() != "SXFunction")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _find(key: str) -> Path | None:
    # Loading a truncated library kills the process, so each carries its checksum in its name.
    try:
        for library in cache_folder().glob(f"{key}-*{_SUFFIX}"):
            if library.stem == f"{key}-{_digest(library.read_bytes())}":
                return library.resolve()
    except OSError:
        pass  # an unreadable cache is an empty one
    return None


def _build(key: str, source: str, command: Sequence[str], msvc: bool) -> Path:
    folder = writable_folder(cache_folder())
    with scratch_folder(folder) as name:
        Path(name, "model.c").write_text(source, encoding="utf-8")
        built = Path(name, f"model{_SUFFIX}")
        output = [f"/Fe{built.name}"] if msvc else ["-o", built.name, "-lm"]
        subprocess.run(
            [*command, "model.c", *output],
            cwd=name,
            check=True,
            capture_output=True,
            text=True,
            errors="replace",
        )
        library = folder / f"{key}-{_digest(built.read_bytes())}{_SUFFIX}"
        try:
            built.replace(library)
        except PermissionError:  # on Windows, where another run has loaded the same file
            if not library.exists():
                raise
    return library
