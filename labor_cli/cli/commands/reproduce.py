"""`labor reproduce`."""

import importlib.util
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from labor_cli import files
from labor_cli.cli import console
from labor_cli.cli.options import OUTPUT, names, option, path_option, size
from labor_cli.cli.options.job import DeviceOptions, ReadingOptions, dataset_names
from labor_cli.cli.output import ExportOptions, Json, Remake, check_writable
from labor_cli.training.ranks import Ranks

if TYPE_CHECKING:
    from labor_cli.experiments.reproduce.plan import Preset

MAIN_OPTIONS = ("--dataset", "--only", "--preset", "--out")


@dataclass(frozen=True, kw_only=True)
class PresetOptions:
    preset: Annotated[str, option("quick, or paper for its 100 repeats.", "NAME")] = "quick"
    batches: Annotated[str | None, option("Batches counted, in place of the preset's.", "N")] = None
    steps: Annotated[str | None, option("Steps per training run, in place of the preset's.", "N")] = None
    repeats: Annotated[str | None, option("Training runs, in place of the preset's.", "N")] = None
    trials: Annotated[str | None, option("Tuning trials, in place of the preset's.", "N")] = None

    def sizes(self) -> "Preset":
        from labor_cli.experiments.reproduce.plan import PRESETS

        usual = PRESETS[names([self.preset], list(PRESETS), "preset")[0]]
        return replace(
            usual,
            batches=size(self.batches, "--batches", 10**9) or usual.batches,
            steps=size(self.steps, "--steps", 10**9) or usual.steps,
            repeats=size(self.repeats, "--repeats", 10**5) or usual.repeats,
            trials=size(self.trials, "--trials", 10**9) or usual.trials,
        )


def reproduce(
    *,
    dataset: Annotated[
        list[str] | None,
        option(
            "Repeat it for several. The paper's are reddit, products, yelp and flickr. Default: demo.",
            "NAME_OR_PATH",
        ),
    ] = None,
    only: Annotated[
        list[str] | None, option("Of table1 to table5 and figure1 to figure4. Default: all.", "A,B")
    ] = None,
    effort: PresetOptions,
    reading: ReadingOptions,
    run: DeviceOptions,
    out: Annotated[
        Path, path_option("For the cells, the page and its files.", "FOLDER", panel=OUTPUT)
    ] = Path("results/reproduce"),
    export: ExportOptions,
    force: Remake = False,
    json: Json = False,
) -> None:
    """Make the paper's tables and figures, with the published values beside the measured ones."""
    from labor_cli.experiments.job import require_plain
    from labor_cli.experiments.old_exports import clear_old_exports
    from labor_cli.experiments.reproduce.assemble import assemble
    from labor_cli.experiments.reproduce.plan import PARTS, Plan, make_cells
    from labor_cli.results import report
    from labor_cli.results.page import page
    from labor_cli.sampling.request import Compute
    from labor_cli.tasks.classify import Classification

    check_writable(out / "report.html", force=True)
    parts = names(only or list(PARTS), list(PARTS), "part")
    suffixes, preset = export.suffixes(), effort.sizes()
    trains = any(PARTS[part].trains for part in parts) and importlib.util.find_spec("torch") is not None
    ranks, threads, plans = Ranks.from_environment(), run.thread_count(), []
    with ranks.joined():
        for graph in map(reading.load, dataset_names(dataset or ["demo"])):
            require_plain(graph, "reproduce")
            can_train = trains and not Classification(graph).obstacle()
            needs_torch = can_train or run.device not in ("auto", "cpu")
            compute = Compute(threads, device=run.torch_device() if needs_torch else "cpu")
            plans.append(Plan(graph, run.seed, compute, preset, out, parts))
        make_cells(plans, ranks, force)
    if not ranks.leads:
        return
    sections, values = zip(*map(assemble, plans), strict=True)
    if json:
        console.print_json([value for each in values for value in each])
        console.say("\n".join(note for section in sections for note in section.notes))
    else:
        console.print_sections(sections)
    files.write_text(out / "report.html", page(sections, "Layer-Neighbor Sampling, reproduced"))
    written = report.export(sections, out / "report", suffixes)
    clear_old_exports(out, written, sections)
    console.say(f"Wrote {out / 'report.html'}, and {len(written)} files in {out / 'report'}")
