"""How fast the back ends are, against each other and against the memory that they must read."""

from collections.abc import Iterator, Sequence

from labor_cli.experiments.bench.finding import finding
from labor_cli.experiments.bench.record import (
    COLUMNS,
    BenchRecord,
    BenchResult,
    BenchSettings,
    PeerTiming,
    ThreadRate,
    Timing,
    Timings,
)
from labor_cli.results.result import Kind
from labor_cli.results.table import NO_NUMBER, Number, Table, Value, in_bytes, significant, times
from labor_cli.units import counted, format_bytes


def _ratio(timing: Timing | None) -> Value:
    if not isinstance(timing, PeerTiming):
        return NO_NUMBER
    if not timing.ratio_range:
        return "counts in doubt" if timing.counts_agree is None else "counts differ"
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
    if used := [f"{record.variant} {each['dgl'].configuration}" for record, each in timed if "dgl" in each]:
        notes.append(f"DGL's quickest correct ids: {', '.join(used)}.")
    if settings.device != "cpu":
        notes.append(
            f"torch and triton sample on {settings.device}, and their memory is that device's. The others "
            "sample on the CPU, and copying their batches counts only in a whole step."
        )
    if any(record.random_weights for record in records):
        notes.append("The graph has no weights, so the weighted samplers had random ones.")
    lines = [([record.variant], each) for record, each in timed]
    yield _by_backend("sampling", "Time per batch on one thread", ["sampler"], lines, notes)

    costs: list[list[Value]] = [
        [record.variant, times(record.over_plain)] for record in records if record.over_plain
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
        rows.append([record.variant, significant(record.floor_seconds, scale=1000), *peaks])
    note = (
        f"The floor is the time to read the neighbour lists once at this machine's "
        f"{format_bytes(records[0].bytes_per_second or 0)}/s; for ns, only the cache lines it draws from. "
        "Memory is the peak of one batch from a cold start, beyond the graph."
    )
    columns = ["sampler", "floor ms", *(f"{backend} memory" for backend in backends)]
    yield Table("resources", "Floor and memory", columns, rows, [note])


def _tables(result: BenchResult) -> list[Table]:
    records, settings, found = result.records, result.settings, list[Table]()
    if records[0].sampling is not None:
        found += _sampling(records, settings)
    if records[0].threads:
        columns = ["sampler", *(counted(point.threads, "thread", "threads") for point in records[0].threads)]
        rows: list[list[Value]] = [[record.variant, *map(_rate, record.threads or [])] for record in records]
        found.append(Table("threads", "Native batches per second, by threads", columns, rows))
    sized = [([r.variant, size], timings) for r in records for size, timings in (r.batch_sizes or {}).items()]
    if sized:
        title = "Time per batch on one thread, by batch size"
        found.append(_by_backend("batch-sizes", title, ["sampler", "batch"], sized))
    if stepped := [([record.variant], record.step) for record in records if record.step]:
        title = f"A whole sage training step on {counted(settings.threads, 'thread', 'threads')}"
        title += "" if settings.device == "cpu" else f" and {settings.device}"
        note = "Sampling, features, forward, backward and Adam, in turn: no back end samples ahead."
        if any("dgl" in timings for _, timings in stepped):
            note += " DGL runs its own sampler and its SAGEConv."
        found.append(_by_backend("step", title, ["sampler"], stepped, [note]))
    return found


KIND = Kind(
    "bench", BenchSettings, BenchRecord, _tables, f"{__name__}.figures:figures", COLUMNS, finding=finding
)
