"""One table for a CSV file and for pandas."""

import math
from pathlib import Path
from typing import Any

from torchbeam.reporting import files
from torchbeam.settings import checks

# Rows, each by column. A cell that is absent or NaN is empty.
Table = list[dict[str, Any]]


def _columns(table: Table) -> list[str]:
    """The fullest row gives their order."""
    rows = [max(table, key=len), *table]
    return list(dict.fromkeys(name for row in rows for name in row))


def _cell(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_table(path: Path, table: Table) -> None:
    columns = _columns(table)
    files.write_csv(path, columns, ([_cell(row.get(name)) for name in columns] for row in table))


def data_frame(table: Table) -> Any:
    pandas = checks.import_extra("pandas", purpose="to_frame", extra="pandas")
    return pandas.DataFrame(table, columns=_columns(table))
