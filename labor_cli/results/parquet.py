"""Results on disk: observations as Parquet rows, and everything else as JSON in the file's metadata."""

import hashlib
import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from labor_cli import files
from labor_cli.errors import InputError
from labor_cli.results.fields import from_json, to_json
from labor_cli.results.provenance import provenance
from labor_cli.results.result import COMMON_COLUMNS, AnyResult, Columns, DatasetFacts, Kind, Result

SCHEMA_VERSION = 1
"""Adding a column or a field needs no new version. Changing the meaning of one does."""

_KEY, _DIGEST = b"labor", b"labor_sha256"
_FIELDS = ("dataset", "settings", "records", "provenance", "complete", "run_id")


class ForeignFile(InputError):
    """A sound Parquet file that labor did not write."""


def _schema(kind: Kind[Any, Any]) -> Any:
    return pa.schema([(name, pa.type_for_alias(alias)) for name, alias in kind.all_columns.items()])


def _column(values: Any, kind: Any) -> Any:
    """NaN becomes null."""
    return pa.array(values, None if pa.types.is_integer(kind) else kind, from_pandas=True).cast(kind)


def write_result(result: AnyResult, path: Path) -> None:
    result.provenance, schema = result.provenance or provenance(), _schema(result.kind)
    about = {"schema_version": SCHEMA_VERSION, "kind": result.kind.name, "columns": schema.names}
    text = json.dumps(to_json(about | {name: getattr(result, name) for name in _FIELDS})).encode()
    columns = [
        pa.chunked_array([_column(part[f.name], f.type) for part in result.parts], f.type) for f in schema
    ]
    schema = schema.with_metadata({_KEY: text, _DIGEST: hashlib.sha256(text).hexdigest()})
    content = io.BytesIO()
    pq.write_table(pa.table(columns, schema=schema), content, compression="zstd", write_page_checksum=True)
    files.write_bytes(path, content.getbuffer())


def _rows(table: Any, kind: Kind[Any, Any], about: dict[str, Any]) -> Columns:
    """Today's columns. One that was added after the file was written is null."""
    written = about.get("columns", [*COMMON_COLUMNS, *kind.columns])  # Version 0.1 did not list them.
    return {
        field.name: table[field.name].cast(field.type).to_pylist()
        if field.name in written
        else [None] * len(table)
        for field in _schema(kind)
    }


def _result(table: Any, about: dict[str, Any], kind: Kind[Any, Any]) -> AnyResult:
    return Result(
        kind,
        from_json(DatasetFacts, about["dataset"]),
        from_json(kind.settings, about["settings"]),
        [from_json(kind.record, record) for record in about["records"]],
        [_rows(table, kind, about)],
        about["provenance"],
        about["complete"],
        about["run_id"],
    )


def read_file(
    path: Path, kind_named: Callable[[str], Kind[Any, Any] | None], upgrade: Callable[[AnyResult], None]
) -> AnyResult:
    """`experiments.catalogue.read_result` calls this with the experiments that there are."""
    if not path.is_file():
        raise InputError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    # In Arrow's own memory: its threads may let go of a Python object after Python has ended, and abort.
    content = pa.BufferOutputStream()
    content.write(path.read_bytes())
    try:
        table = pq.ParquetFile(pa.BufferReader(content.getvalue()), page_checksum_verification=True).read()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not a Parquet file: {error}") from error
    metadata = table.schema.metadata or {}
    if _KEY not in metadata:
        raise ForeignFile(f"{path} is a Parquet file, but not a result of labor: it has no labor metadata.")
    try:
        about = json.loads(metadata[_KEY])
        if about["schema_version"] > SCHEMA_VERSION:
            raise InputError(
                f"{path} is from a newer labor (schema {about['schema_version']}). Upgrade labor."
            )
        if metadata[_DIGEST].decode() != hashlib.sha256(metadata[_KEY]).hexdigest():
            raise ValueError("its metadata does not match its checksum")
        if (kind := kind_named(about["kind"])) is None:
            raise InputError(
                f"{path} is from a newer labor, which has {about['kind']!r} results. Upgrade labor."
            )
        result = _result(table, about, kind)
        upgrade(result)
        return result
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise InputError(f"{path} is a damaged result file: {error}") from error
