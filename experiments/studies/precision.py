"""How far complex64's curves lie from complex128's, on the same data."""

import csv
import tempfile
from pathlib import Path

from experiments.common import markdown, run_torchbeam


def curves(folder: Path, experiment: str, dtype: str) -> dict[tuple[str, str], float]:
    fewer = ["trials=25"] if experiment == "all" else []
    run_torchbeam(folder, f"experiment={experiment}", f"dtype={dtype}", *fewer)
    with (folder / "curves.csv").open() as file:
        return {(r["beamformer"], r["snapshot"]): float(r["sinr_db"]) for r in csv.DictReader(file)}


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for experiment in ("paper", "bounds", "all"):
            single, double = (
                curves(Path(scratch, experiment + dtype), experiment, dtype)
                for dtype in ("complex64", "complex128")
            )
            gap, (label, snapshot) = max((abs(single[key] - double[key]), key) for key in single)
            rows.append([experiment, f"{gap:.1e}", f"`{label}`, snapshot {snapshot}"])
    print(markdown(["experiment", "largest gap (dB)", "where"], rows))


if __name__ == "__main__":
    main()
