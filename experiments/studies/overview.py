"""Every beamformer in every scene. Writes docs/findings/overview.csv and its picture."""

import argparse
import csv
import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from experiments.common import run_torchbeam
from torchbeam.reporting import files, style

DOCS = Path(__file__).parents[2] / "docs"
TABLE = DOCS / "findings" / "overview.csv"
PLANE_WAVES = (
    "paper drawn switching moving look_error uncalibrated coherent circular rectangular arbitrary"
)
WRONG_MODEL = "look_spread scattering_coherent scattering_incoherent wavefront coupling elevated"
SCENES = {name: f"scenario={name}" for name in PLANE_WAVES.split()}
SCENES |= {"paper, SNR 0": "scenario.snr_db=0", "paper, SNR 20": "scenario.snr_db=20"}
SCENES |= {"look_error, 4°": "scenario=look_error scenario.look_error_deg=4"}
SCENES |= {name: f"scenario={name}" for name in WRONG_MODEL.split()}
HEADER = (
    "scene",
    "beamformer",
    "loss_at_100_db",
    "loss_at_1000_db",
    "final_sinr_db",
    "update_rate",
    "seconds",
    "diverged_trials",
)
DRAWN = "only=[jio_sm_sg,rls,rls_forgetting,robust_capon,reconstruction,sm_rls,self_calibrating]"
_EDGES_DB = (0, 0.5, 1, 3, 6, 12)


def measure(scratch: Path) -> list[list[object]]:
    rows: list[list[object]] = []
    for number, (name, overrides) in enumerate(SCENES.items()):
        print(name, flush=True)
        summary = run_torchbeam(
            scratch / str(number), "experiment=all", "evaluate_every=1000", *overrides.split()
        )
        _, early, final = summary["optimum_curve_db"]
        for label, entry in summary["beamformers"].items():
            losses = early - entry["sinr_at_100_db"], final - entry["final_sinr_db"]
            numbers = (*losses, entry["final_sinr_db"], entry["update_rate"], entry["seconds"])
            rows.append(
                [name, label, *(round(value, 3) for value in numbers), entry["diverged_trials"]]
            )
    for name in ("switching", "moving"):
        run_torchbeam(scratch / name, "experiment=all", SCENES[name], DRAWN, "evaluate_every=5")
        shutil.copy(scratch / name / "sinr.png", DOCS / "figures" / f"scene_{name}.png")
    return rows


@style.styled
def picture(rows: list[dict[str, str]]) -> Figure:
    scenes, labels = (list(dict.fromkeys(row[key] for row in rows)) for key in HEADER[:2])
    figure = Figure(figsize=(8.6, 9.4), layout="constrained")
    panels, norm = figure.subplots(2, 1, sharex=True), BoundaryNorm(_EDGES_DB, 256, extend="max")
    losses = np.full((2, len(labels), len(scenes)), np.nan)
    for row in rows:
        place = labels.index(row["beamformer"]), scenes.index(row["scene"])
        losses[:, *place] = [float(row[key]) for key in HEADER[2:4]]
    order = np.nanmedian(losses, axis=(0, 2)).argsort()
    for axes, snapshot, loss in zip(panels, (100, 1000), losses[:, order], strict=True):
        image = axes.imshow(loss, aspect="auto", cmap="YlOrRd", norm=norm)
        for (y, x), value in np.ndenumerate(loss):
            text, weight = (
                "n/a" if np.isnan(value) else f"{value:.{int(value < 9.95)}f}",
                "bold" if value == np.nanmin(loss[:, x]) else None,
            )
            axes.text(
                x,
                y,
                text,
                ha="center",
                va="center",
                size=7,
                weight=weight,
                color="white" if value >= 6 else "black",
            )
        axes.set_yticks(range(len(labels)), [labels[k] for k in order])
        axes.set_title(f"dB below the optimum at snapshot {snapshot}; the best in bold")
        axes.axvline(len(scenes) - len(WRONG_MODEL.split()) - 0.5, color="black", linewidth=1.2)
        axes.grid(visible=False)
    panels[1].set_xticks(
        range(len(scenes)), scenes, rotation=40, ha="right", rotation_mode="anchor"
    )
    figure.colorbar(image, ax=panels, shrink=0.4, label="dB below the optimum")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--redraw", action="store_true", help="only draw the CSV again")
    if not parser.parse_args().redraw:
        with tempfile.TemporaryDirectory() as scratch:
            files.write_csv(TABLE, HEADER, measure(Path(scratch)))
    with TABLE.open(encoding="utf-8") as file:
        picture(list(csv.DictReader(file))).savefig(DOCS / "figures" / "overview.png", dpi=150)


if __name__ == "__main__":
    main()
