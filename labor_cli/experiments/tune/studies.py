"""Optuna's studies in a database that several tuners may share, and any of them may be killed."""

import os
import random
import re
import socket
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import optuna
import psutil
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.exc import SQLAlchemyError

from labor_cli.errors import InputError, LaborError
from labor_cli.experiments.tune.record import Trial
from labor_cli.results.fields import from_json, to_json
from labor_cli.results.provenance import without_passwords

FORMAT_VERSION = 1

_ATTEMPTS = 20
_WAIT_SECONDS = 120
_RACE = re.compile(r"already exists|duplicate|unique constraint|deadlock|is locked", re.IGNORECASE)
"""What a database says when two tuners make its tables at once."""
_NAMELESS_AFTER, _ABANDONED_AFTER = timedelta(seconds=5), timedelta(days=2)


def _reason(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return (str(error) or type(error).__name__).splitlines()[0].rstrip(".")


def _connection(storage: str) -> tuple[str, dict[str, Any]]:
    """The URL, and the options of its engine."""
    if "://" in storage and not storage.startswith("sqlite"):
        return storage, {"pool_pre_ping": True}  # A server may drop a connection during a long trial.
    options: dict[str, Any] = {"connect_args": {"timeout": _WAIT_SECONDS}}
    if "://" in storage and not storage.startswith("sqlite:///"):
        return storage, options
    path = Path(os.path.expanduser(storage.removeprefix("sqlite:///")))
    path.parent.mkdir(parents=True, exist_ok=True)
    if storage.startswith("sqlite:///") or storage == ":memory:":
        return f"sqlite:///{path}", options
    # A path stays out of the URL, where ?, % and braces have meanings that vary between versions.
    connect = partial(sqlite3.connect, path.absolute(), timeout=_WAIT_SECONDS, check_same_thread=False)
    return "sqlite:///study", {"creator": connect}


def open_storage(storage: str) -> optuna.storages.RDBStorage:
    """A database URL, or the path of an SQLite file."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    failures = 0
    while True:
        try:
            url, options = _connection(storage)
            return optuna.storages.RDBStorage(url, engine_kwargs=options)
        except Exception as error:
            failures, reason = failures + 1, _reason(error)
            if failures < _ATTEMPTS and _RACE.search(reason):
                time.sleep(random.uniform(0.05, 0.5))
                continue
            if isinstance(error, ImportError) and storage.startswith("postgresql"):
                reason += ". Run pip install '.[postgres]', and start the URL with postgresql+psycopg://"
            raise InputError(
                without_passwords(f"cannot open the study storage {storage}: {reason}.")
            ) from error


@contextmanager
def storage_errors(storage: str) -> Iterator[None]:
    try:
        yield
    except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
        message = f"the study storage {storage} failed: {_reason(error)}."
        raise LaborError(
            f"{without_passwords(message)} The same command continues from the finished trials."
        ) from error


def pilot_target(storage: Any, identity: dict[str, Any]) -> float | None:
    """The target that a pilot run chose for an earlier study with these settings, if there is one."""
    for study in storage.get_all_studies():
        about = study.user_attrs.get("labor", {})
        if about.get("piloted") and about["identity"] | {"target_f1": None} == identity | {"target_f1": None}:
            return float(about["identity"]["target_f1"])
    return None


def _process_table() -> str:
    """Names the set of processes among which a process id means something."""
    name = socket.gethostname()
    with suppress(OSError):
        name += f" {os.readlink('/proc/self/ns/pid')}"
    return name


def _is_abandoned(trial: FrozenTrial) -> bool:
    age, owner = datetime.now() - (trial.datetime_start or datetime.now()), trial.user_attrs.get("owner")
    if owner is None:  # Its tuner was killed before it could sign the trial, or was version 0.1.
        return age > _NAMELESS_AFTER
    if owner["processes"] != _process_table():
        return age > _ABANDONED_AFTER
    try:
        process = psutil.Process(owner["pid"])
        gone = process.status() == psutil.STATUS_ZOMBIE or abs(process.create_time() - owner["started"]) > 5
    except psutil.NoSuchProcess:
        return True
    return gone or process.pid == os.getpid()


def _outcome(trial: FrozenTrial) -> Trial | None:
    if not (stored := trial.user_attrs.get("outcome")):
        return None
    upgraded = {"val_score": stored["val_f1"]} | stored  # Version 0.1 knew micro-F1 alone.
    return from_json(Trial, upgraded | {"trial": trial.number})


class Study:
    """`objective` turns a trial's outcome into the number that is minimised."""

    def __init__(
        self, storage: Any, name: str, about: dict[str, Any], objective: Callable[[Trial], float]
    ) -> None:
        self.name, self._objective = name, objective
        self._study = optuna.create_study(
            storage=storage, study_name=name, direction="minimize", load_if_exists=True
        )
        if "labor" not in self._study.user_attrs:
            self._study.set_user_attr("labor", {"format": FORMAT_VERSION, **about})
        if self._study.user_attrs["labor"]["format"] > FORMAT_VERSION:
            raise InputError(f"the study {name} is from a newer labor. Upgrade labor.")

    def _close(self, number: int, outcome: Trial | None) -> None:
        with suppress(optuna.exceptions.UpdateFinishedTrialError):  # Another tuner was quicker.
            if outcome:
                self._study.tell(number, self._objective(outcome), skip_if_finished=True)
            else:
                self._study.tell(number, state=TrialState.FAIL, skip_if_finished=True)

    def close_abandoned(self) -> None:
        """A killed trial is marked as failed, or as finished if it had stored its outcome."""
        for trial in self._study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
            if "outcome" in trial.user_attrs or _is_abandoned(trial):
                self._close(trial.number, _outcome(trial))

    def finished(self) -> list[Trial]:
        trials = self._study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        return list(filter(None, map(_outcome, trials)))

    def try_once(self, run: Callable[[optuna.Trial], Trial], seed_of: Callable[[int], int]) -> None:
        """A trial is seeded by its number, so that no resumed search or second machine repeats a point."""
        trial, outcome = self._study.ask(), None
        try:
            owner = {
                "processes": _process_table(),
                "pid": os.getpid(),
                "started": psutil.Process().create_time(),
            }
            trial.set_user_attr("owner", owner)
            # Optuna would take unfinished trials for bad ones, and some may have been killed.
            self._study.sampler = optuna.samplers.TPESampler(
                seed=seed_of(trial.number), n_startup_trials=6, constant_liar=False
            )
            outcome = run(trial)
            trial.set_user_attr("outcome", to_json(outcome))
        except optuna.exceptions.UpdateFinishedTrialError:
            return  # Another tuner took this trial for abandoned. A new one takes its place.
        except BaseException:
            with suppress(Exception):
                self._close(trial.number, None)
            raise
        self._close(trial.number, outcome)
