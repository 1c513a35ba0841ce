"""What is scored without training, in the fields that a record has for it."""

from dataclasses import dataclass
from typing import Annotated

from labor_cli.results.fields import OnlyWith
from labor_cli.tasks.link_scores import HITS_AT
from labor_cli.tasks.metrics import Scores

_FOR_LINKS = OnlyWith("hits_k")


@dataclass(frozen=True, kw_only=True)
class Baselines:
    """A baseline that has no field of its own is among the `rules`."""

    hits_k: Annotated[int | None, _FOR_LINKS] = None
    common_neighbours: Annotated[Scores | None, _FOR_LINKS] = None
    untrained: Annotated[Scores | None, _FOR_LINKS] = None
    degrees: Annotated[Scores | None, _FOR_LINKS] = None
    degrees_reversed: Annotated[bool | None, _FOR_LINKS] = None
    """Whether `degrees` ranks the lowest first."""
    constant: Annotated[Scores | None, OnlyWith()] = None
    rules: Annotated[dict[str, Scores] | None, OnlyWith()] = None

    @classmethod
    def of(cls, by_name: dict[str, Scores]) -> "Baselines":
        rules = dict(by_name)
        constant = rules.pop("constant", None)
        if "common_neighbours" not in rules:
            return cls(constant=constant, rules=rules or None)
        is_reversed = "reversed_degrees" in rules
        return cls(
            hits_k=HITS_AT,
            common_neighbours=rules.pop("common_neighbours"),
            untrained=rules.pop("untrained", None),
            degrees=rules.pop("reversed_degrees" if is_reversed else "degrees"),
            degrees_reversed=is_reversed,
            constant=constant,
            rules=rules,
        )

    @property
    def shown(self) -> dict[str, Scores]:
        """Those that were scored, by their names in tables."""
        named = {
            "a constant": self.constant,
            "untrained model": self.untrained,
            "common neighbours": self.common_neighbours,
            "reversed degrees" if self.degrees_reversed else "degrees": self.degrees,
        } | {name.replace("_", " "): scores for name, scores in (self.rules or {}).items()}
        if "three steps" in named and self.common_neighbours and self.common_neighbours["test_auc"] == 0.5:
            del named["common neighbours"]  # The two sides of a bipartite graph share none.
        return {name: scores for name, scores in named.items() if scores}
