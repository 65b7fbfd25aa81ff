"""Finished evaluations in SQLite, so that a study which was cut short resumes."""

import json
import logging
import sqlite3
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd

from plant.errors import InputError
from plant.files.folders import cache_folder
from studies.loop.run import LOGS, Run
from studies.workers.tasks import Task

_FORMAT = 1
_APPLICATION = 0x61736D70  # "asmp", SQLite's mark of whose file this is
_KEPT_IN_CACHE = 5000
_BYTES_IN_CACHE = 10**9  # a year takes two million
_PLAIN = [
    f.name
    for f in fields(Run)
    if f.name not in ("scenario", "controller", "series", "states", *LOGS)
]


class Store:
    """Brief runs by their task's key, each committed as it arrives.

    With no `path` it lives in the cache, keeps only the latest runs, and is done without if it
    cannot be used. A file that the user named is never pruned, and its faults are errors.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._named = path is not None
        self._path = path or cache_folder() / "evaluations.sqlite"
        self._connection: sqlite3.Connection | None = None
        try:
            self._open()
        except (OSError, sqlite3.Error) as error:
            self._give_up(error)

    def get(self, key: str, task: Task) -> Run | None:
        """The run stored under `key`, if there is one."""
        rows = self._execute("SELECT run, series FROM evaluations WHERE key = ?", key)
        if not rows:
            return None
        plain = json.loads(rows[0][0])
        columns = plain.pop("columns")
        table = np.frombuffer(rows[0][1], "<f8").reshape(-1, 1 + len(columns))
        series = pd.DataFrame(table[:, 1:], pd.Index(table[:, 0], name="day"), columns)
        return Run(
            task.scenario, task.strategy.label, **plain, series=series, states=pd.DataFrame()
        )

    def put(self, key: str, run: Run) -> None:
        """Keep a brief run."""
        plain = {name: getattr(run, name) for name in _PLAIN} | {"columns": list(run.series)}
        table = run.series.reset_index().to_numpy("<f8").tobytes()
        self._execute(
            "INSERT OR IGNORE INTO evaluations VALUES (?, ?, ?)", key, json.dumps(plain), table
        )

    def close(self) -> None:
        """Let go of the file."""
        if self._connection:
            self._connection.close()
            self._connection = None

    def _open(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._connection = db = sqlite3.connect(self._path, timeout=30, isolation_level=None)
        db.execute("BEGIN IMMEDIATE")  # two studies may start at once
        if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
            db.execute("CREATE TABLE evaluations (key TEXT PRIMARY KEY, run TEXT, series BLOB)")
            db.execute(f"PRAGMA application_id = {_APPLICATION}")
            db.execute(f"PRAGMA user_version = {_FORMAT}")
        marks = [
            db.execute(f"PRAGMA {m}").fetchone()[0] for m in ("application_id", "user_version")
        ]
        if marks != [_APPLICATION, _FORMAT]:
            raise sqlite3.DatabaseError(f"it is not a store of format {_FORMAT}")
        if not self._named:
            newest = "SELECT max(rowid) FROM evaluations"
            db.execute(f"DELETE FROM evaluations WHERE rowid <= ({newest}) - {_KEPT_IN_CACHE}")
            sizes = "SELECT rowid AS id, sum(length(series)) OVER (ORDER BY rowid DESC) AS bytes"
            old = f"SELECT id FROM ({sizes} FROM evaluations) WHERE bytes > {_BYTES_IN_CACHE}"
            db.execute(f"DELETE FROM evaluations WHERE rowid IN ({old})")
        db.execute("COMMIT")

    def _execute(self, statement: str, *values: object) -> list[tuple[str, bytes]]:
        try:
            return (
                self._connection.execute(statement, values).fetchall() if self._connection else []
            )
        except sqlite3.Error as error:
            self._give_up(error)
            return []

    def _give_up(self, error: Exception) -> None:
        self.close()
        cause = f"evaluations cannot be stored here ({error})"
        if self._named:
            raise InputError(str(self._path), cause, "Name another file.") from error
        remedy = (
            "The study goes on, but cannot resume; delete that file, or name another with --store."
        )
        logging.getLogger("asmpc").warning("%s: %s. %s", self._path, cause, remedy)
