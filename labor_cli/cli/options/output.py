"""Where results go, and in which form."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from labor_cli.cli.options.values import OUTPUT, names, option, path_option, switch
from labor_cli.cli.output.delivery import Output

Json = Annotated[bool, switch("--json", "Print the summary as JSON, in place of tables.", OUTPUT)]
Force = Annotated[bool, switch("--force", "Overwrite the file given to --out.", OUTPUT)]


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    out: Annotated[
        Path | None, path_option("Default: a new file under results/.", "FILE.parquet", panel=OUTPUT)
    ] = None
    force: Force = False
    json: Json = False

    def open(self, silent: bool = False) -> Output:
        return Output(self.out, self.force, self.json, silent)


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    formats: Annotated[
        list[str] | None,
        option(
            "Figures as png, svg or pdf; tables as md, tex or csv. Default: png,md.",
            "A,B",
            "--format",
            panel=OUTPUT,
        ),
    ] = None

    def suffixes(self) -> list[str]:
        words = ",".join(self.formats or ["png,md"]).lower().replace("markdown", "md").replace("latex", "tex")
        return names([words], ("png", "svg", "pdf", "md", "tex", "csv"), "format")
