"""The table of samplers. Everything that differs from one sampler to the next is a field of its row.

Code is named as `module:Name` and imported on first use, so that `labor --help` loads no kernel.
"""

import math
import pkgutil
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any, Generic, TypeVar

from labor_cli import user_code
from labor_cli.errors import InputError, unknown
from labor_cli.units import parse_size

T = TypeVar("T")

SEEDS, LINKS = "seeds", "positive edges"
"""What a batch size counts, for a sampler that takes seeds."""


@dataclass(frozen=True)
class Backend:
    packages: tuple[str, ...] = ()
    extra: str = ""
    """That which installs the packages."""
    on_device: bool = False
    """Whether it samples on `--device`, and not always on the CPU."""
    prepare: str | None = None
    """A function to call as early as possible, with whether the device is a GPU."""


BACKENDS = {
    "native": Backend(),
    "torch": Backend(("torch",), "train", on_device=True),
    "triton": Backend(("torch", "triton"), "triton", on_device=True, prepare="fused:prepare"),
    "dgl": Backend(("dgl",), "dgl"),
}


def hyphenated(option: str) -> str:
    return option.replace("_", "-")


@dataclass(frozen=True)
class Parameter(Generic[T]):
    """A setting of a sampler. A bool is written `+name`, and an int or a float `+name=value`."""

    name: str
    kind: type
    default: T
    symbol: str = "N"
    """What stands for the value in messages."""
    least: float = -math.inf
    most: float = math.inf
    tuned_between: tuple[float, float] | None = None
    """The range that `labor tune` searches, on a logarithmic scale."""

    def parse(self, text: str) -> float:
        if self.kind is int:
            # A size is a whole number of at least 1. Where 0 is allowed, `checked` has the better words.
            if self.least != 0 or not re.fullmatch(r"0|-\d{1,9}|\d\.\d\d?", text):
                return parse_size(text, hyphenated(self.name))
            return float(text) if "." in text else int(text)
        try:
            return float(text)
        except ValueError:
            raise InputError(f"{hyphenated(self.name)} must be a number such as 0.5, not {text!r}.") from None

    def checked(self, value: float) -> float:
        words = self.name.replace("_", " ")
        if self.kind is not bool and (isinstance(value, bool) or not isinstance(value, Real)):
            raise InputError(f"{words} must be a number, not {value!r}.")
        if self.kind is int and value % 1:
            raise InputError(f"{words} must be a whole number, not {value}.")
        if self.kind is float and not math.isfinite(value):
            raise InputError(f"{words} must be finite, not {value}.")
        if self.kind is not bool and value < self.least:
            raise InputError(f"{words} must be at least {self.least}, not {value}.")
        if value > self.most:
            raise InputError(f"{words} must be at most {self.most:,}, not {value}.")
        return value if self.kind is bool else self.kind(value)


WEIGHTED = Parameter("weighted", bool, False)
FIXED_FANOUT = Parameter("fixed_fanout", bool, False)
LAYER_DEPENDENCY = Parameter("layer_dependency", bool, False)
BATCH_DEPENDENCY = Parameter("batch_dependency", int, 1, "K", least=1)
SHARED: tuple[Parameter[Any], ...] = (WEIGHTED, FIXED_FANOUT, LAYER_DEPENDENCY, BATCH_DEPENDENCY)
"""Those that commands also take as flags. Each is a field of `Spec`."""
INDEXED = Parameter("indexed", bool, False)
"""Whether labor-0 draws from a copy of the rows in which it can skip most of each."""
NOT_WITH_INDEX = (WEIGHTED.name, FIXED_FANOUT.name, BATCH_DEPENDENCY.name)
WALK_LENGTH = Parameter("walk_length", int, 0)
"""The steps of each of saint-walk's walks. 0 stands for the number of layers."""
EDGE_COST = Parameter("edge_cost", float, 0.02, "X", least=0, most=1000, tuned_between=(0.002, 0.2))
"""What an edge costs labor-opt, in vertices."""
ROUNDS = Parameter("rounds", int, 2, least=0, most=9999)
"""How often labor-opt corrects its multipliers."""
PARTS = Parameter("parts", int, 0)
"""The clusters that cluster-gcn cuts the graph into. 0 stands for one per 100 vertices."""


@dataclass(frozen=True)
class Builder:
    """`sampler` names a subclass of `BaseSampler`. It `lacks` those of the family's options."""

    sampler: str
    lacks: tuple[str, ...] = ()
    takes_types: bool = False
    """Whether it samples graphs with types or times."""


@dataclass(frozen=True)
class Family:
    name: str
    builders: dict[str, Builder]
    """By back end. Every family has a native one."""
    parameters: tuple[Parameter[Any], ...] = ()
    """Those that may follow its name, as options."""
    unit: str = SEEDS
    """What the batch size counts. With anything but seeds, it picks its own, and no fanout applies."""
    takes_all_neighbours: bool = False
    """Whether it takes every neighbour, in as many layers as there are fanouts."""
    takes_latest: bool = False
    """Whether it takes the most recent edges. That is no sample of the rest, so it is scored on those too."""
    calibration: str | None = None
    """For a family that draws a number of vertices per layer: the function that chooses those numbers."""
    aliases: tuple[str, ...] = ()
    pattern: str | None = None
    """For a family with many methods: the regular expression that their names match."""
    listed_as: tuple[str, ...] = ()
    """Those of the many that help and error messages name."""
    iterates: bool = False
    """Whether its methods differ in their number of iterations, with which their names end."""
    tuned_methods: tuple[str, ...] = ()
    """`labor tune` searches over these when it is given the first of them."""
    tuned_options: tuple[str, ...] = ()
    """It tries each of these on and off, or within its range."""
    is_users: bool = False
    """Whether the method's name is the user's own code, which is loaded and checked. It takes any options."""

    @property
    def options(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def takes_seeds(self) -> bool:
        return self.unit == SEEDS

    @property
    def has_fanout(self) -> bool:
        """Whether the fanout is what limits a vertex's edges."""
        return self.takes_seeds and not (self.takes_all_neighbours or self.has_layer_sizes)

    @property
    def has_layer_sizes(self) -> bool:
        return self.calibration is not None


_LADIES_PARAMETERS = (WEIGHTED, LAYER_DEPENDENCY, BATCH_DEPENDENCY)

FAMILIES = (
    Family(
        "ns",
        {
            "native": Builder("native.neighbor:NeighborSampler", takes_types=True),
            "torch": Builder("tensor.samplers:TensorNeighborSampler"),
            "triton": Builder("fused.sampler:FusedSampler", lacks=("weighted",)),
            "dgl": Builder("dgl:DglNeighborSampler"),
        },
        parameters=(WEIGHTED,),
        aliases=("neighbor",),
    ),
    Family(
        "labor-0",
        {
            "native": Builder("native.labor.sampler:LaborSampler", takes_types=True),
            "torch": Builder("tensor.samplers:TensorLaborSampler", lacks=("indexed",)),
            "triton": Builder(
                "fused.sampler:FusedSampler", lacks=("weighted", "batch_dependency", "indexed")
            ),
            "dgl": Builder("dgl:DglLaborSampler", lacks=("fixed_fanout", "indexed")),
        },
        parameters=(*SHARED, INDEXED),
        pattern=r"labor-(0|[1-9]\d{0,3}|star)",
        listed_as=("labor-0", "labor-1", "labor-star"),
        iterates=True,
        tuned_methods=("labor-0", "labor-1", "labor-2", "labor-3"),
        tuned_options=("layer_dependency",),
    ),
    Family(
        "labor-opt",
        {
            "native": Builder("native.labor.sampler:LaborOptSampler", takes_types=True),
            "torch": Builder("tensor.samplers:TensorLaborOptSampler"),
        },
        parameters=(*SHARED, EDGE_COST, ROUNDS),
        tuned_options=("layer_dependency", "edge_cost"),
    ),
    Family(
        "ladies",
        {
            "native": Builder("native.ladies:LadiesSampler"),
            "torch": Builder("tensor.samplers:TensorLadiesSampler"),
        },
        parameters=_LADIES_PARAMETERS,
        calibration="calibration:match_labor_star",
    ),
    Family(
        "pladies",
        {
            "native": Builder("native.ladies:PladiesSampler"),
            "torch": Builder("tensor.samplers:TensorPladiesSampler"),
        },
        parameters=_LADIES_PARAMETERS,
        calibration="calibration:match_labor_star",
    ),
    Family("saint-edge", {"native": Builder("native.saint:SaintEdgeSampler")}, unit="edges"),
    Family("saint-node", {"native": Builder("native.saint:SaintNodeSampler")}, unit="vertices"),
    Family("saint-walk", {"native": Builder("native.saint:SaintWalkSampler")}, (WALK_LENGTH,), unit="roots"),
    Family("cluster-gcn", {"native": Builder("native.clusters:ClusterSampler")}, (PARTS,), unit="vertices"),
    Family(
        "full",
        {"native": Builder("native.neighbor:NeighborSampler", takes_types=True)},
        parameters=(WEIGHTED,),
        takes_all_neighbours=True,
    ),
    Family("latest", {"native": Builder("native.latest:LatestSampler", takes_types=True)}, takes_latest=True),
    Family(
        "package.module:Name",
        {"native": Builder("plugins:PluginSampler")},
        pattern=user_code.NAME,
        is_users=True,
    ),
)

BASELINE = "ns"
"""What the others are compared with."""
USUAL_SAMPLERS = (BASELINE, "labor-0")
"""Those that are trained unless others are named."""
SCALABLE_SAMPLERS = (BASELINE, "labor-0", "labor-1", "labor-star")
"""Those of the paper's samplers whose counts follow the batch size."""
ADVISED_SAMPLERS = (BASELINE, "labor-0", "labor-0+fixed-fanout", "labor-1", "labor-star", "labor-opt")
"""Those that can be sized to a limit, and that PyG's loaders run."""
ADVISED_WITH_TIMES = (*ADVISED_SAMPLERS, "latest")
PAPER_SAMPLERS = (*SCALABLE_SAMPLERS, "ladies", "pladies")
OPTION_SAMPLERS = (
    "labor-0+fixed-fanout",
    "labor-1+fixed-fanout",
    "labor-0+batch-dependency=16",
    "labor-0+indexed",
    "labor-0+weighted",
    "labor-1+weighted",
)
"""The options that take a path of their own through the kernels, and so have a speed of their own."""
AS_IN_PYG = (BASELINE, "labor-0+fixed-fanout")
"""Those under which each vertex's neighbours are drawn as PyG draws them."""
LOADER_SAMPLERS = (BASELINE, "labor-0", "labor-0+fixed-fanout", "labor-0+indexed")
"""Those that a PyG model takes without a change."""
NAMES = tuple(
    name for family in FAMILIES if not family.is_users for name in family.listed_as or [family.name]
)


def family_of(method: str) -> Family | None:
    return next((each for each in FAMILIES if re.fullmatch(each.pattern or each.name, method)), None)


def is_baseline(name: str) -> bool:
    """Whether a result's sampler is ns, under its bare name."""
    return name == BASELINE


def all_options() -> dict[str, Parameter[Any]]:
    """The parameters of all families, in the order of a label. A name means the same in each family."""
    declared = [SHARED, *(family.parameters for family in FAMILIES)]
    return {parameter.name: parameter for parameters in declared for parameter in parameters}


def method_named(text: str) -> str:
    """The one spelling of a method's name. Only the name of a user's own code keeps its case."""
    if (family := family_of(text)) and family.is_users:
        return text
    name = text.lower().replace("*", "star")
    name = next((each.name for each in FAMILIES if name in each.aliases), name)
    if not (family := family_of(name)) or family.is_users:
        raise unknown("sampler", text, NAMES)
    return name


def load(reference: str) -> Any:
    return pkgutil.resolve_name(f"labor_cli.sampling.{reference}")
