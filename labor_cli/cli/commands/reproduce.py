"""`labor reproduce`."""

import importlib.util
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from labor_cli import files
from labor_cli.cli import console
from labor_cli.cli.options import count, group, names, option
from labor_cli.cli.options.job import DeviceOptions, ReadingOptions, dataset_names
from labor_cli.cli.output import ExportOptions, Folder, Json, Remake, check_writable
from labor_cli.training.ranks import Ranks

MAIN_OPTIONS = ("--dataset", "--only", "--preset", "--out")


@group()
class PresetOptions:
    preset: Annotated[str, option("quick, or paper for its 100 repeats.", "NAME")] = "quick"
    batches: Annotated[int | None, count("Batches counted, in place of the preset's.")] = None
    steps: Annotated[int | None, count("Steps per training run, in place of the preset's.")] = None
    repeats: Annotated[int | None, count("Training runs, in place of the preset's.", most=10**5)] = None
    trials: Annotated[int | None, count("Tuning trials, in place of the preset's.")] = None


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
    out: Folder = Path("results/reproduce"),
    export: ExportOptions,
    force: Remake = False,
    json: Json = False,
) -> None:
    """Make the paper's tables and figures, with the published values beside the measured ones."""
    from labor_cli.experiments.job import require_plain
    from labor_cli.experiments.old_exports import clear_old_exports
    from labor_cli.experiments.reproduce.assemble import assemble
    from labor_cli.experiments.reproduce.plan import PARTS, PRESETS, Plan, make_cells
    from labor_cli.results import report
    from labor_cli.results.page import page
    from labor_cli.sampling.request import Compute
    from labor_cli.tasks.classify import Classification

    check_writable(out / "report.html", force=True)
    parts, suffixes = names(only or list(PARTS), list(PARTS), "part"), export.suffixes()
    changes = {name: value for name, value in vars(effort).items() if value and name != "preset"}
    preset = replace(PRESETS[names([effort.preset], list(PRESETS), "preset")[0]], **changes)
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
