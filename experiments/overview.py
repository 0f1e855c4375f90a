"""Every beamformer in every scene. Rewrites docs/choosing.md's tables and the scene figures."""

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from experiments.common import markdown, run_torchbeam

DOCS = Path(__file__).parent.parent / "docs"
MARK = "<!-- Everything below is written by experiments/overview.py. -->\n"
OWN_SCENES = (
    "drawn switching moving look_error uncalibrated coherent circular rectangular arbitrary"
)
SCENES = {
    "paper": "scenario=paper",
    "SNR 0": "scenario.snr_db=0",
    "SNR 20": "scenario.snr_db=20",
    **{name: f"scenario={name}" for name in OWN_SCENES.split()},
}
DRAWN = "only=[jio_sm_sg,rls,rls_forgetting,robust_capon,reconstruction,sm_rls,sm_iaa]"
TABLES: dict[str, Callable[[dict[str, Any]], str]] = {
    "SINR at snapshot 1000 (dB)": lambda entry: f"{entry['final_sinr_db']:.1f}",
    "SINR at snapshot 100 (dB)": lambda entry: f"{entry['sinr_at_100_db']:.1f}",
    "Updates (%)": lambda entry: f"{100 * entry['update_rate']:.0f}",
    "Seconds for 100 trials": lambda entry: f"{entry['seconds']:.2f}",
}


def table(title: str, summaries: dict[str, dict[str, Any]]) -> str:
    labels = list(summaries["paper"]["beamformers"])
    columns = []
    for summary in summaries.values():
        entries = [summary["beamformers"][label] for label in labels]
        cells = [TABLES[title](entry) for entry in entries]
        best = max(map(float, cells)) if title.startswith("SINR") else None
        columns.append(
            [
                (f"**{cell}**" if float(cell) == best else cell)
                + " †" * bool(entry["diverged_trials"])
                for cell, entry in zip(cells, entries, strict=True)
            ]
        )
    rows = [[f"`{label}`", *cells] for label, *cells in zip(labels, *columns, strict=True)]
    if "1000 (dB)" in title:
        rows.append(["optimum", *(f"{s['optimum_sinr_db']:.1f}" for s in summaries.values())])
    return f"\n### {title}\n\n{markdown(['', *summaries], rows)}"


def main() -> None:
    summaries = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, override in SCENES.items():
            print(name, flush=True)
            summaries[name] = run_torchbeam(Path(scratch, name), "experiment=all", override)
            if name in OWN_SCENES.split():
                folder = Path(scratch, f"{name}_figure")
                grid = (
                    "evaluate_every=auto"
                    if name not in ("switching", "moving")
                    else "evaluate_every=5"
                )
                run_torchbeam(folder, "experiment=all", override, DRAWN, grid)
                shutil.copy(folder / "sinr.png", DOCS / "figures" / f"scene_{name}.png")
    page = DOCS / "choosing.md"
    prose = page.read_text(encoding="utf-8").partition(MARK)[0]
    page.write_text(prose + MARK + "".join(table(title, summaries) for title in TABLES), "utf-8")


if __name__ == "__main__":
    main()
