"""The paper's search for the least wall time to a target score, with Optuna."""

import hashlib
import json
import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import TrialState

from labor_cli import progress
from labor_cli.data import registry
from labor_cli.errors import InputError
from labor_cli.experiments.setup import Contender, Setup
from labor_cli.experiments.train import Trainer
from labor_cli.results.provenance import processor, without_passwords
from labor_cli.results.published import published
from labor_cli.results.result import Record, Result, by_column, jsonable
from labor_cli.sampling.keys import mix
from labor_cli.sampling.spec import parse_spec
from labor_cli.training.config import DEFAULT_TIMEOUT, Config
from labor_cli.training.loop import REACHED
from labor_cli.units import format_sizes

FORMAT_VERSION = 1
LEARNING_RATES, BATCH_SIZES, FANOUTS, ITERATIONS = (1e-4, 1e-1), (2**10, 2**15), (5, 25), (0, 3)
PILOT_STEPS, PILOT_SHARE = 200, 0.97
_SEARCHED = ("fanout", "batch_size", "learning_rate", "layer_sizes")
_FREE = ("threads", "device", "features", "memory_limit", "trials")


@dataclass(frozen=True)
class Space:
    """The paper's ranges, shrunk where the graph is too small for them."""

    batch_sizes: tuple[int, int]
    fanouts: tuple[int, int]
    depth: int

    @classmethod
    def of(cls, setup: Setup, contender: Contender) -> "Space":
        graph = setup.dataset.graph
        seeds = graph.num_vertices if contender.spec.family == "saint" else len(setup.dataset.seed_pool)
        largest, widest = min(BATCH_SIZES[1], seeds), min(FANOUTS[1], max(1, int(graph.degrees().max())))
        smallest = max(1, largest * BATCH_SIZES[0] // BATCH_SIZES[1])
        return cls(
            (smallest, largest), (max(1, widest * FANOUTS[0] // FANOUTS[1]), widest), len(setup.fanouts)
        )

    def suggest(self, trial: optuna.Trial, contender: Contender) -> dict[str, Any]:
        spec, fanouts = contender.spec, [10] * self.depth
        if spec.family != "saint":
            fanouts = [trial.suggest_int(f"fanout_{layer}", *self.fanouts) for layer in range(self.depth)]
        if spec.family == "labor":
            dependency = trial.suggest_categorical("layer_dependency", [False, True])
            spec = replace(
                spec,
                method=f"labor-{trial.suggest_int('iterations', *ITERATIONS)}",
                layer_dependency=dependency,
            )
        return {
            "variant": spec.label,
            "fanout": format_sizes(fanouts),
            "batch_size": trial.suggest_int("batch_size", *self.batch_sizes, log=True),
            "learning_rate": float(f"{trial.suggest_float('learning_rate', *LEARNING_RATES, log=True):.3g}"),
        }


def default_target(trainer: Trainer, config: Config) -> float:
    setup, entry = trainer.setup, registry.identify(trainer.setup.dataset)
    if entry and (target := published()["tuning_target"].get(entry.name)):
        return float(target)
    ns = Contender("ns", replace(parse_spec("ns"), weighted=setup.contenders[0].spec.weighted))
    pilot = replace(config, steps=PILOT_STEPS, timeout=None)
    run = trainer.run(
        ns, setup.sampler(ns.spec), setup.size_for(ns.spec), pilot, setup.seed, scores="validation"
    )
    if run.val_f1 is None:
        raise InputError(f"a pilot run to choose the target ended with '{run.status}'. Pass --target-f1.")
    target = max(0.01, math.floor(100 * PILOT_SHARE * run.val_f1) / 100)
    progress.note(f"The target is {target}: {PILOT_SHARE:.0%} of what ns reaches in {PILOT_STEPS} steps.")
    return target


def open_storage(storage: str) -> optuna.storages.RDBStorage:
    """A database URL, or the path of an SQLite file."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if "://" not in storage:
        Path(storage).parent.mkdir(parents=True, exist_ok=True)
    url = storage if "://" in storage else f"sqlite:///{storage}"
    try:
        patience = {"connect_args": {"timeout": 120}} if url.startswith("sqlite") else {}
        return optuna.storages.RDBStorage(url, engine_kwargs=patience)
    except Exception as error:
        reason = str(error.__cause__ or error).splitlines()[0]
        raise InputError(without_passwords(f"cannot open the study storage {storage}: {reason}")) from error


def open_study(storage: Any, name: str, identity: dict[str, Any]) -> optuna.Study:
    study = optuna.create_study(storage=storage, study_name=name, direction="minimize", load_if_exists=True)
    if "labor" not in study.user_attrs:
        study.set_user_attr("labor", {"format": FORMAT_VERSION, "identity": identity})
    if study.user_attrs["labor"]["format"] > FORMAT_VERSION:
        raise InputError(f"the study {name} is from a newer labor. Upgrade labor.")
    return study


def outcomes(study: optuna.Study) -> list[Record]:
    """The finished trials. One that was killed stays unfinished, and counts for nothing."""
    trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
    return [{"trial": trial.number, **trial.user_attrs["outcome"]} for trial in trials]


def _try(study: optuna.Study, trainer: Trainer, contender: Contender, config: Config) -> None:
    setup, trial = trainer.setup, study.ask()
    # Seeded by the trial's number, so that neither a resumed search nor a second machine repeats a point.
    study.sampler = optuna.samplers.TPESampler(seed=mix(setup.seed, trial.number) >> 32, n_startup_trials=6)
    point = Space.of(setup, contender).suggest(trial, contender)
    spec, size = parse_spec(point["variant"]), point["batch_size"]
    sampler = replace(setup, fanouts=tuple(map(int, point["fanout"].split(",")))).sampler(spec, size)
    config = replace(config, learning_rate=point["learning_rate"])
    run = trainer.run(Contender(contender.name, spec), sampler, size, config, setup.seed, scores="validation")
    seconds = run.last("train_seconds") if run.status == REACHED else None
    outcome = {"status": run.status, "seconds": seconds, "steps": len(run.rows), "val_f1": run.val_f1}
    trial.set_user_attr("outcome", point | outcome | {"machine": processor()})
    assert config.timeout and config.target_f1
    # A miss ranks behind every hit, and a near miss ahead of a wide one.
    study.tell(trial, seconds or config.timeout * (2 + config.target_f1 - (run.val_f1 or 0)))


def _command(best: Record, config: Config, setup: Setup, arguments: Sequence[str]) -> str:
    words = ["labor", "train", *arguments, "--sampler", best["variant"], "--fanout", best["fanout"]]
    options = {name: best[name] for name in ("batch_size", "learning_rate")}
    options |= {name: value for name, value in vars(config).items() if value != getattr(Config(), name)}
    options |= {
        name: getattr(setup, name)
        for name in ("seed", "backend")
        if getattr(setup, name) != getattr(Setup, name)
    }
    return shlex.join(
        words + [w for name, v in options.items() for w in (f"--{name.replace('_', '-')}", str(v))]
    )


def tune(
    setup: Setup, config: Config, trials: int, storage: str, arguments: Sequence[str] = ()
) -> Iterator[Result]:
    """Each sampler's study runs until it has `trials` finished trials, whoever finished them.

    `arguments` select the dataset in the printed commands.
    """
    database, trainer = open_storage(storage), Trainer(setup, config)
    setup = trainer.setup
    target = config.target_f1 or default_target(trainer, config)
    config = replace(config, target_f1=target, timeout=config.timeout or DEFAULT_TIMEOUT)
    result = setup.result("tune", **trainer.settings(config), trials=trials, layers=len(setup.fanouts))
    result.settings = {name: value for name, value in result.settings.items() if name not in _SEARCHED}
    identity = {name: result.dataset[name] for name in ("graph_hash", "data_hash")}
    identity = jsonable(
        identity | {name: value for name, value in result.settings.items() if name not in _FREE}
    )
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:10]
    for contender in setup.contenders:
        study = open_study(database, name := f"{contender.spec.label}-{digest}", identity)
        with progress.task(f"tuning {contender.spec.label}", trials) as advance:
            if done := len(outcomes(study)):
                progress.note(f"The study {name} already has {done} of its {trials} trials.")
            advance(done)
            while done < trials:
                _try(study, trainer, contender, config)
                advance(-done + (done := len(outcomes(study))))
        rows = outcomes(study)
        hits = sorted((row for row in rows if row["seconds"]), key=lambda row: row["seconds"])
        record = {"study": name, "trials": len(rows), "reached_target": len(hits), "target_f1": target}
        record |= {"best": hits[0] if hits else None, "seconds": hits[0]["seconds"] if hits else None}
        record |= {"command": _command(hits[0], config, setup, arguments) if hits else None}
        result.add(contender.record | record, by_column(rows))
        yield result
