"""The model, and how it is trained and scored."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

import typer

from labor_cli.cli.options.values import MACHINE, count, option, size

if TYPE_CHECKING:
    from labor_cli.training.config import Config


LearningRate = Annotated[float, option("Adam's.", "RATE", "--learning-rate", "--lr")]


@dataclass(frozen=True, kw_only=True)
class NetworkOptions:
    model: Annotated[str, option("gcn, sage or gatv2.", "NAME")] = "gcn"
    hidden: Annotated[str, option("Units per hidden layer.", "N")] = "256"
    dropout: Annotated[float, option("Applied after each hidden layer.", "P")] = 0.0
    standardise: Annotated[
        bool, typer.Option("--standardise", "--standardize", help="Give each feature mean 0 and deviation 1.")
    ] = False
    validation: Annotated[
        str, option("During training: exact, sampled, or auto to choose by size.", "HOW")
    ] = "auto"
    metric: Annotated[
        str | None,
        option("micro-f1, accuracy, macro-f1 or roc-auc; for links, roc-auc, mrr or hits@10.", "NAME"),
    ] = None
    precision: Annotated[
        str, option("float32, or mixed with bfloat16 or float16.", "TYPE", panel=MACHINE)
    ] = "float32"
    features: Annotated[
        str, option("Where they live: device, pinned, disk or auto.", "PLACE", panel=MACHINE)
    ] = "auto"

    def config(self) -> "Config":
        from labor_cli.training.config import Config

        return Config(
            model=self.model,
            hidden=count(self.hidden, "--hidden", most=2**53),
            dropout=self.dropout,
            validation=self.validation,
            precision=self.precision,
            features=self.features,
            metric=self.metric and self.metric.lower().replace("_", "-"),
            standardise=self.standardise or None,
        )


@dataclass(frozen=True, kw_only=True)
class ModelOptions(NetworkOptions):
    eval_every: Annotated[
        str | None, option("Steps between validations. Default: a tenth of the run, or 10.", "N")
    ] = None

    def config(self) -> "Config":
        return replace(super().config(), eval_every=size(self.eval_every, "--eval-every"))
