"""The `labor train` command that repeats a run which another experiment found."""

import shlex
from collections.abc import Sequence

from labor_cli.sampling.request import Shape
from labor_cli.sampling.spec import hyphenated
from labor_cli.training.config import Config
from labor_cli.units import format_sizes


def _sampling_words(variant: str, shape: Shape) -> list[str]:
    return [
        "--sampler",
        variant,
        "--fanout",
        format_sizes(shape.fanouts),
        "--batch-size",
        str(shape.batch_size),
    ]


def stats_command(variant: str, shape: Shape, arguments: Sequence[str]) -> str:
    """In place of `train_command`, for a dataset that cannot train."""
    return shlex.join(["labor", "stats", *arguments, *_sampling_words(variant, shape)])


def train_command(
    variant: str, shape: Shape, config: Config, seed: int, backend: str, arguments: Sequence[str]
) -> str:
    """`arguments` select the dataset and the task. Of the other settings, only unusual ones are named."""
    words = ["labor", "train", *arguments, *_sampling_words(variant, shape)]
    usual = vars(Config()) | {"seed": 0, "backend": "native"}
    for name, value in (vars(config) | {"seed": seed, "backend": backend}).items():
        if value != usual[name]:
            flag = "target" if name == "target_f1" and config.metric else hyphenated(name)
            words += [f"--{flag}"] if value is True else [f"--{flag}", str(value)]
    return shlex.join(words)
