"""A run as the command prints it."""

from torchbeam.reporting.terminal import format_table
from torchbeam.settings.text import settings_text
from torchbeam.simulation.statistics import BitErrors
from torchbeam.studies.run import Run
from torchbeam.studies.verdict import with_margin

_UNTUNED = "These leads are of the settings as given; tune=true first tunes every curve alike."


def _ber_text(counted: BitErrors) -> str:
    return f"{counted.rate:.2e}" if counted.rate else f"< {counted.band[1]:.1e}"


def _results(run: Run) -> str:
    shown = sorted({100, run.snapshots[-1]} & {*run.snapshots})
    points = {f"SINR at {snapshot} (dB)": run.snapshots.index(snapshot) for snapshot in shown}
    baseline = run.config.get("baseline")
    rows = []
    for label, curves in run.beamformers.items():
        row = {"beamformer": label}
        row |= {name: f"{curves.sinr_db[point]:.2f}" for name, point in points.items()}
        if baseline is not None:
            lead = run.compare(label, baseline)
            text = with_margin(lead.lead_db[-1], lead.band_db[1][-1], "+")
            row[f"lead over {baseline} (dB)"] = "" if label == baseline else text
        row["updates"] = f"{curves.update_rate[-1]:.1%}"
        row["seconds"] = f"{curves.seconds:.2f}"
        if curves.bit_errors:
            row["BER"] = _ber_text(curves.bit_errors.at(-1))
        rows.append(row)
    optimum = {name: f"{run.optimum_sinr_db[point]:.2f}" for name, point in points.items()}
    rows.append({"beamformer": "optimum"} | optimum)
    header = list(rows[0])
    return format_table(header, ([row.get(name, "") for name in header] for row in rows))


def run_text(run: Run) -> str:
    if not (tuning := run.record.tuning):
        has_leads = run.config.get("baseline") is not None
        return _results(run) + (f"\n\n{_UNTUNED}" if has_leads else "")
    header = ["beamformer", f"tuned for snapshot {tuning['at']}", "kept as it was", "tried"]
    rows = (
        [label, settings_text(found["settings"]), ", ".join(found["kept"]), str(found["tried"])]
        for label, found in tuning["beamformers"].items()
    )
    return f"{format_table(header, rows, header[:3])}\n\n{_results(run)}"
