"""The cells of `labor sweep`. Each is the single command's own work for one sampler."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from labor_cli.cli.commands.budget import BudgetOptions
from labor_cli.cli.commands.stats import StatsOptions
from labor_cli.cli.commands.sweep.grids import Flags, Grid, command_lines
from labor_cli.cli.commands.train import TrainOptions
from labor_cli.cli.commands.variance import VarianceOptions
from labor_cli.cli.options.job import GraphOptions, Setup
from labor_cli.cli.parsing import parser_of
from labor_cli.data.dataset import Dataset
from labor_cli.errors import InputError, unknown
from labor_cli.experiments.cells import Row
from labor_cli.experiments.sweep import Cell
from labor_cli.units import format_sizes

OPTIONS = {"stats": StatsOptions, "budget": BudgetOptions, "variance": VarianceOptions, "train": TrainOptions}


@dataclass(frozen=True, eq=False)
class CommandLine:
    """With all its samplers. `varied` has the words in which others of its grid differ."""

    command: str
    setup: Setup
    experiment: partial[Any]
    varied: list[str]

    def cells(self, out: Path, dataset: Dataset) -> Iterator[tuple[Cell, dict[str, Any]]]:
        """Each with the fields that say in JSON which one it is."""
        setup, folder = self.setup, out / self.command
        task, words = setup.task.applied_to, setup.task.as_arguments()
        row = Row(folder, self.experiment, dataset, task, setup.shape, setup.seed, setup.compute, words)
        for choice in setup.choices_for(dataset):
            title = " ".join([choice.spec.label, "on", dataset.name, *self.varied])
            about = {
                "kind": self.command,
                "dataset": dataset.name,
                "sampler": choice.name,
                "variant": choice.spec.label,
                "fanout": format_sizes(setup.shape.fanouts),
                "batch_size": row.batch_size,
                "vertex_budget": row.vertex_budget,
                "cell": title,
            }
            yield row.cell(choice, title), about


def rows_of(
    grids: Sequence[tuple[str, dict[str, Any]]], words: Sequence[str], declared: Grid
) -> list[CommandLine]:
    """The command line's `words` and `declared` options replace those of the `grids`. All are checked."""
    rows = []
    for command, from_file in grids:
        if command not in OPTIONS:
            raise unknown("command to sweep", command, OPTIONS)
        parser = parser_of(OPTIONS[command])
        flags = Flags(command, parser)
        grid = flags.checked(flags.grid_in(from_file)) | flags.checked(declared | flags.grid_of(words))
        for line, varied in command_lines(grid):
            options = parser.main(line, standalone_mode=False)
            experiment = options.experiment()
            rows.append(CommandLine(command, options.setup(), experiment, varied))
    if len({row.setup.compute.threads for row in rows}) > 1:
        raise InputError("--threads must be the same for a whole sweep.")
    return rows


def cells_of(rows: Sequence[CommandLine], folder: Path) -> list[dict[Cell, dict[str, Any]]]:
    """By row. This loads the datasets. A cell that two rows ask for is listed once."""
    load, seen, found = cache(GraphOptions.load), set(), []
    for row in rows:
        own = {
            cell: about for cell, about in row.cells(folder, load(row.setup.graph)) if cell.path not in seen
        }
        seen |= {cell.path for cell in own}
        found.append(own)
    return found
