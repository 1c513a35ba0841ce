"""Which samplers, and the shape of their batches. A command takes the largest group that applies to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from labor_cli.cli.options.values import SAMPLING, count, option, switch
from labor_cli.errors import InputError
from labor_cli.sampling.families import NAMES
from labor_cli.sampling.spec import parse_spec
from labor_cli.units import parse_sizes

if TYPE_CHECKING:
    from labor_cli.experiments.job import SamplerChoice
    from labor_cli.sampling.request import Shape

MAX_LAYERS, USUAL_FANOUT, USUAL_LAYERS = 64, 10, 3
_SAMPLERS = (
    f"{', '.join(NAMES)} or package.module:Name. labor-N makes N iterations. "
    "An option can follow a name: labor-0+fixed-fanout."
)


@dataclass(frozen=True, kw_only=True)
class SamplerOptions:
    sampler: Annotated[list[str] | None, option(_SAMPLERS, "A,B", panel=SAMPLING)] = None

    def for_all(self) -> dict[str, bool | int]:
        """The options that apply to every chosen sampler that has them."""
        return {}

    def choices(self, usual: Sequence[str], backend: str) -> tuple["SamplerChoice", ...]:
        """Without --sampler, those of the `usual` ones that the back end has."""
        from labor_cli.experiments.job import choose
        from labor_cli.sampling.factory import check_backend

        chosen = choose(
            self.sampler or [name for name in usual if parse_spec(name).runs_on(backend)], **self.for_all()
        )
        check_backend(backend, [spec for _, spec in chosen])
        for _, spec in chosen:
            if spec.family.is_users:
                from labor_cli.sampling.plugins import find_plugin

                find_plugin(spec.method)
        return chosen


@dataclass(frozen=True, kw_only=True)
class WeightedSamplerOptions(SamplerOptions):
    weighted: Annotated[
        bool, switch("--weighted", "Estimate the mean weighted by the graph's edge weights.", SAMPLING)
    ] = False

    def for_all(self) -> dict[str, bool | int]:
        return {"weighted": self.weighted}


@dataclass(frozen=True, kw_only=True)
class VariantOptions(WeightedSamplerOptions):
    fixed_fanout: Annotated[
        bool, switch("--fixed-fanout", "LABOR keeps exactly min(k, d) edges per seed.", SAMPLING)
    ] = False
    layer_dependency: Annotated[
        bool, switch("--layer-dependency", "Use the same random numbers in every layer.", SAMPLING)
    ] = False
    batch_dependency: Annotated[
        str, option("Let the random numbers drift over K batches.", "K", panel=SAMPLING)
    ] = "1"

    def for_all(self) -> dict[str, bool | int]:
        return super().for_all() | {
            "fixed_fanout": self.fixed_fanout,
            "layer_dependency": self.layer_dependency,
            "batch_dependency": count(self.batch_dependency, "--batch-dependency"),
        }


@dataclass(frozen=True, kw_only=True)
class FanoutOptions:
    fanout: Annotated[
        str | None,
        option(
            "Neighbours per layer from the seeds outward, or all. Default: 10,10,10.", "K,K,K", panel=SAMPLING
        ),
    ] = None

    def fanouts(self, usual_layers: int = USUAL_LAYERS) -> tuple[int, ...]:
        fanouts = (
            (USUAL_FANOUT,) * usual_layers if self.fanout is None else parse_sizes(self.fanout, "--fanout")
        )
        if len(fanouts) > MAX_LAYERS:
            raise InputError(f"there can be at most {MAX_LAYERS} layers, not {len(fanouts)}.")
        return fanouts


@dataclass(frozen=True, kw_only=True)
class ShapeOptions(FanoutOptions):
    batch_size: Annotated[
        str, option("Seeds per batch; for links, edges; for GraphSAINT, draws.", "N", panel=SAMPLING)
    ] = "1000"
    layer_sizes: Annotated[
        str | None,
        option(
            "Vertices per layer for ladies and pladies. Default: match labor-star.", "N,N,N", panel=SAMPLING
        ),
    ] = None

    def shape(self, choices: Sequence["SamplerChoice"]) -> "Shape":
        from labor_cli.sampling.request import Shape

        sizes = None if self.layer_sizes is None else parse_sizes(self.layer_sizes, "--layer-sizes")
        fanouts = self.fanouts(len(sizes) if sizes else USUAL_LAYERS)
        if sizes and len(sizes) != len(fanouts):
            raise InputError(f"--layer-sizes has {len(sizes)} layers, but --fanout has {len(fanouts)}.")
        if sizes and not any(spec.family.has_layer_sizes for _, spec in choices):
            raise InputError("--layer-sizes is for ladies and pladies, and neither is among the samplers.")
        return Shape(fanouts, count(self.batch_size, "--batch-size", most=2**53), sizes)
