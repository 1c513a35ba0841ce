"""How fast the back ends are, against each other and against the memory that they must read."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from labor_cli.experiments.bench.record import (
    COLUMNS,
    BenchRecord,
    BenchResult,
    BenchSettings,
    PeerTiming,
    ThreadRate,
    Timing,
    Timings,
    WholeBatch,
)
from labor_cli.experiments.common import index_notes
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ
from labor_cli.results.phrases import Ranking, among, listed, not_ranked
from labor_cli.results.result import Effort, Figures, Kind
from labor_cli.results.style import literal, looks, new_figure
from labor_cli.results.table import NO_NUMBER, Number, Table, Value, in_bytes, number, significant, times
from labor_cli.units import counted, format_bytes


def _ratio(timing: Timing | None) -> Value:
    if not isinstance(timing, PeerTiming):
        return NO_NUMBER
    if not timing.ratio_range:
        return "counts in doubt" if timing.counts_agree is None else "counts differ"
    return _with_range(timing)


def _with_range(timing: PeerTiming | WholeBatch) -> Value:
    if not timing.ratio_range:
        return NO_NUMBER
    low, high = timing.ratio_range
    return Number(timing.ratio, f"{times(timing.ratio)} ({low:.1f}-{high:.1f})", {"from": low, "to": high})


def _rate(point: ThreadRate) -> Number:
    text = f"{significant(point.batches_per_second)} ({times(point.ratio)})"
    return Number(point.batches_per_second, text, {"over one thread": point.ratio})


def _by_backend(
    name: str,
    title: str,
    labels: list[str],
    lines: Sequence[tuple[list[str], Timings]],
    notes: Sequence[str] = (),
) -> Table:
    backends = list(dict.fromkeys(backend for _, timings in lines for backend in timings))
    peers = [backend for backend in backends if backend != "native" and "native" in backends]
    rows: list[list[Value]] = []
    for label, timings in lines:
        seconds = [timings[backend].seconds.value if backend in timings else None for backend in backends]
        ratios = [_ratio(timings.get(peer)) for peer in peers]
        rows.append([*label, *(significant(each, scale=1000) for each in seconds), *ratios])
    columns = [*labels, *(f"{backend} ms" for backend in backends), *(f"{peer} / native" for peer in peers)]
    which_way = ["A ratio above 1x means that native is better."] if peers else []
    return Table(name, title, columns, rows, [*which_way, *notes], len(labels))


def _sampling(records: list[BenchRecord], settings: BenchSettings) -> Iterator[Table]:
    timed = [(record, record.sampling or {}) for record in records]
    notes = [f"Medians over {settings.rounds} interleaved rounds."]
    if any(isinstance(timing, PeerTiming) for _, each in timed for timing in each.values()):
        notes[0] += " Brackets give the range of the rounds' ratios."
    if used := [f"{record.name} {each['dgl'].configuration}" for record, each in timed if "dgl" in each]:
        notes.append(f"DGL's quickest correct ids: {', '.join(used)}.")
    if settings.device != "cpu":
        notes.append(
            f"torch and triton sample on {settings.device}, and their memory is that device's. The others "
            "sample on the CPU, and copying their batches counts only in a whole step."
        )
    if any(record.random_weights for record in records):
        notes.append("The graph has no weights, so the weighted samplers had random ones.")
    lines = [([record.name], each) for record, each in timed]
    yield _by_backend("sampling", "Time per batch on one thread", ["sampler"], lines, notes)

    costs: list[list[Value]] = [
        [record.name, times(record.over_plain)] for record in records if record.over_plain
    ]
    if costs:
        note = "From rounds of their own, in which a sampler takes turns with and without its options."
        yield Table("options", "What the options cost", ["sampler", "time with / without"], costs, [note])

    backends = list(dict.fromkeys(backend for _, each in timed for backend in each))
    rows: list[list[Value]] = []
    for record, each in timed:
        peaks = [
            in_bytes(each[backend].peak_memory_bytes if backend in each else None) for backend in backends
        ]
        rows.append([record.name, significant(record.floor_seconds, scale=1000), *peaks])
    note = (
        f"The floor is the time to read the neighbour lists once at this machine's "
        f"{format_bytes(records[0].bytes_per_second or 0)}/s; for ns, only the cache lines it draws from, "
        "and with an index only the windows. "
        "Memory is the peak of one batch from a cold start, beyond the graph."
    )
    columns = ["sampler", "floor ms", *(f"{backend} memory" for backend in backends)]
    yield Table("resources", "Floor and memory", columns, rows, [note, *index_notes(records)])


def _from_place(place: str, records: list[BenchRecord]) -> list[tuple[BenchRecord, WholeBatch]]:
    return [(each, batch) for each in records if (batch := (each.whole_batches or {}).get(place))]


def _whole_batches(records: list[BenchRecord]) -> Iterator[Table]:
    for place, title in (("memory", "from memory"), ("disk", "from a cold disk")):
        if not (timed := _from_place(place, records)):
            continue
        columns, rows = ["sampler", "vertices", "ms", "floor ms"], []
        notes = [
            "PyG's form of batch, from labor's NeighborLoader on one thread. The floor is the time to copy "
            "as many rows, had they lain side by side, with no sampling."
        ]
        for record, batch in timed:
            row: list[Value] = [record.name, number(batch.vertices.value)]
            row += [significant(each, scale=1000) for each in (batch.seconds.value, batch.floor_seconds)]
            if batch.pyg_lib:
                row += [significant(batch.pyg_lib.seconds.value, scale=1000), _with_range(batch)]
            rows.append(row)
        if peer := timed[0][1].pyg_lib:
            columns += ["pyg-lib ms", "pyg-lib / ours"]
            notes.append(f"PyG's own loader runs ns in every row, with {peer.vertices.value:,.0f} vertices.")
        if place == "disk":
            notes.append("The features are dropped from the system's cache before every batch.")
        yield Table(f"batches-{place}", f"A whole batch with its features, {title}", columns, rows, notes)


def _tables(result: BenchResult) -> list[Table]:
    records, settings, found = result.records, result.settings, list[Table]()
    if records[0].sampling is not None:
        found += _sampling(records, settings)
    if records[0].threads:
        columns = ["sampler", *(counted(point.threads, "thread", "threads") for point in records[0].threads)]
        rows: list[list[Value]] = [[record.name, *map(_rate, record.threads or [])] for record in records]
        found.append(Table("threads", "Native batches per second, by threads", columns, rows))
    sized = [([r.name, size], timings) for r in records for size, timings in (r.batch_sizes or {}).items()]
    if sized:
        title = "Time per batch on one thread, by batch size"
        found.append(_by_backend("batch-sizes", title, ["sampler", "batch"], sized))
    if stepped := [([record.name], record.step) for record in records if record.step]:
        title = f"A whole sage training step on {counted(settings.threads, 'thread', 'threads')}"
        title += "" if settings.device == "cpu" else f" and {settings.device}"
        note = "Sampling, features, forward, backward and Adam, in turn: no back end samples ahead."
        if any("dgl" in timings for _, timings in stepped):
            note += " DGL runs its own sampler and its SAGEConv."
        found.append(_by_backend("step", title, ["sampler"], stepped, [note]))
    return [*found, *_whole_batches(records)]


def _span(ratios: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{ratio:.2f}" for ratio in (min(ratios), max(ratios))))


def _quickest(what: str, timed: Sequence[tuple[BenchRecord, str, Estimate]]) -> str:
    """Each time has its record and its name. Of several under one name, the first counts."""
    every, seconds = list({id(record): record for record, _, _ in timed}.values()), dict[str, Estimate]()
    alike = every if len(every) == 1 else [each for each in every if each.matches_ns]
    for record, name, time in timed:
        if record in alike:
            seconds.setdefault(name, time)
    if not seconds:
        return f"The times for {what} are not ranked.{not_ranked(every)}"
    ranking = Ranking(seconds, True, partial(significant, scale=1000))
    said = ranking.sentence("takes", f"the least time for {what}", " ms", "more --rounds")
    return among(alike, every) + said + not_ranked(every)


def _of_times(what: str, timed: list[tuple[BenchRecord, Timings]]) -> str:
    clear, unclear = defaultdict(list), defaultdict(list)
    enough_rounds = True
    for record, timings in timed:
        for backend, timing in timings.items():
            if not (isinstance(timing, PeerTiming) and timing.ratio):
                continue
            if verdict := differ(timing.seconds, timings["native"].seconds):
                clear[backend].append(timing.ratio)
            else:
                unclear[backend].append(record.name)
                enough_rounds &= verdict is not None
    if clear or unclear:
        leads = [f"{_span(ratios)} times as fast as {backend}" for backend, ratios in clear.items()]
        ties = [f"{backend} for {listed(list(dict.fromkeys(names)))}" for backend, names in unclear.items()]
        parts = [f"is {listed(leads)}"] if leads else []
        if ties:
            when = "in these rounds" if enough_rounds else "without more --rounds"
            parts.append(f"cannot be told from {listed(ties, 'or')} {when}")
        return f"For {what}, native {', and '.join(parts)}."
    named = [  # Of several batch sizes, the smallest comes first.
        (record, f"{record.name} on {backend}", timing.seconds)
        for record, timings in timed
        for backend, timing in timings.items()
    ]
    return _quickest(what, named)


def _of_threads(records: list[BenchRecord]) -> str:
    ends = [(each.threads[0], each.threads[-1]) for each in records if each.threads]
    gains = [most.ratio for one, most in ends if differ(one.rate, most.rate)]
    opening = f"At a thread count of {ends[0][1].threads}, sampling"
    if not gains:
        return f"{opening} is not clearly faster or slower than at one."
    for_some = f", for {len(gains)} of {len(ends)} samplers" if len(gains) < len(ends) else ""
    return f"{opening} is {_span(gains)} times as fast as at one{for_some}."


def _known_difference(result: BenchResult) -> list[str]:
    names = [each.name for each in result.records if each.dgl_may_differ and "dgl" in each.disagreeing()]
    reason = (
        "DGL starts its iterations from other values under weights, and draws the copies of a repeated edge "
        "together. So it samples other counts"
    )
    return [f"{reason} for {listed(names)}, and no ratio is given."] if names else []


def _finding(result: BenchResult) -> str:
    records = result.records
    sections = {
        "a batch": [(each, each.sampling) for each in records if each.sampling],
        "a training step": [(each, each.step) for each in records if each.step],
        "a batch of any size": [
            (each, t) for each in records for t in (each.batch_sizes or {}).values() if t
        ],
    }
    if said := [_of_times(what, timed) for what, timed in sections.items() if timed]:
        return " ".join(said[:2] + _known_difference(result))
    if any(each.threads for each in records):
        return _of_threads(records)
    for place in ("memory", "disk"):
        if timed := [(each, each.name, batch.seconds) for each, batch in _from_place(place, records)]:
            return _quickest(f"a batch with features from {place}", timed)
    return "Nothing was timed."


def _figures(result: BenchResult) -> Figures:
    bars = [
        (r.name, backend, timing) for r in result.records for backend, timing in (r.sampling or {}).items()
    ]
    if not bars:
        return {}
    lines = looks(record.name for record in result.records)
    caption = (
        "The median time to sample a batch. Shorter is better. Pale bars are back ends other than native."
    )
    figure, axes = new_figure(result.heading, caption, 1, 1, {})
    figure.set_figheight(1.3 + 0.28 * len(bars))
    panel = axes[0, 0]
    for at, (variant, backend, timing) in enumerate(bars):
        look = {"color": lines[variant]["color"], "alpha": 1 if backend == "native" else 0.4}
        panel.bar_label(
            panel.barh(at, 1000 * (timing.seconds.value or 0), **look), fmt="{:,.1f}", padding=3, fontsize=8
        )
    panel.set_yticks(range(len(bars)), [literal(f"{variant}, {backend}") for variant, backend, _ in bars])
    panel.set(xlabel="milliseconds per batch on one thread", ylim=(len(bars) - 0.4, -0.6), xmargin=0.12)
    return {"sampling-times": figure}


KIND = Kind(
    "bench",
    BenchSettings,
    BenchRecord,
    _tables,
    _figures,
    COLUMNS,
    finding=_finding,
    effort=Effort("rounds", 6),
)
