"""The figure of `labor budget`."""

import numpy as np
from matplotlib.figure import Figure

from labor_cli.experiments.budget.record import BudgetResult
from labor_cli.results.style import count_axis, looks, new_figure


def figures(result: BudgetResult) -> dict[str, Figure]:
    lines = looks(record.variant for record in result.records if record.batches)
    limits = result.settings.limits
    caption = (
        "Each mark is a batch size that the search tried. "
        "The further right a line meets the budget, the better."
    )
    figure, axes = new_figure(result.heading, caption, 1, len(limits), lines)
    variants, sizes = result.column("variant"), result.column("batch_size")
    for panel, (name, limit) in zip(axes[0], limits.items(), strict=True):
        counts = result.column(name)
        for variant, look in lines.items():
            probed, which = np.unique(sizes[variants == variant], return_inverse=True)
            panel.plot(probed, np.bincount(which, counts[variants == variant]) / np.bincount(which), **look)
        panel.axhline(limit, color="#444444", linewidth=0.8, linestyle="--")
        panel.annotate("budget", (0.01, limit), xycoords=("axes fraction", "data"), va="bottom", fontsize=9)
        panel.set(xlabel="batch size", ylabel=f"mean {name} in the last layer")
        count_axis(panel, "x", log=True)
        count_axis(panel, "y")
    return {"budget-curves": figure}
