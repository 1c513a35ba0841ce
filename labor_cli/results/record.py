"""What every experiment's settings and records have in common. Each experiment subclasses both."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from labor_cli.identity import Affects
from labor_cli.results.fields import OnlyWith
from labor_cli.sampling.families import LINKS, SEEDS
from labor_cli.status import Status
from labor_cli.units import counted


@dataclass(frozen=True, kw_only=True)
class Settings:
    seed: Annotated[int, Affects.DRAWS]
    threads: Annotated[int, Affects.SPEED]
    backend: Annotated[str, Affects.DRAWS | Affects.SPEED]
    device: Annotated[str, Affects.SPEED]
    """`cpu`, or the GPU's model."""
    task: Annotated[str | None, OnlyWith()] = None
    """None for classifying vertices."""
    negatives: Annotated[int | None, OnlyWith()] = None

    @property
    def uses_data(self) -> bool:
        """Whether the features, labels or evaluation split play a part."""
        return False

    def headline(self, records: Sequence[Any]) -> list[str]:
        """The settings that matter most, in a few words each."""
        words = []
        if self.negatives:
            words.append(f"links with {counted(self.negatives, 'negative', 'negatives')} each")
        return words + ([] if self.backend == "native" else [f"{self.backend} back end"])


@dataclass(kw_only=True)
class Record:
    """One sampler's summary: an entry of `--json`. `Result.add` fills in the facts about the dataset."""

    sampler: str
    """As the user named it."""
    variant: str
    """With every option that is in force."""
    batch_unit: str
    task: Annotated[str | None, OnlyWith()] = None
    negatives: Annotated[int | None, OnlyWith()] = None
    dataset: str = ""
    generated: bool = False
    graph_hash: str = ""

    @property
    def takes_seeds(self) -> bool:
        """False for a sampler that picks its own, whose batch size counts something else."""
        return self.batch_unit in (SEEDS, LINKS)

    @property
    def key(self) -> str:
        """Tells the record from the others of its result, and finds its twin in another result."""
        return self.variant

    @property
    def group(self) -> str:
        """It is compared with the record of ns that has the same group."""
        return ""

    @property
    def fault(self) -> Status | None:
        """Why it has no figures, if it has none."""
        return None

    def observations(self, settings: Any) -> int:
        """How many independent observations stand behind its intervals."""
        return 1

    def parts(self) -> dict[str, Any]:
        """Dataclasses inside it whose `Gated` fields are judged too, by the start of their names."""
        return {}
