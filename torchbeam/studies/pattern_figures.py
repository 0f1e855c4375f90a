"""The figures of a run's stored beampatterns."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.reporting import files, style
from torchbeam.reporting.pattern_figure import pattern_figure
from torchbeam.studies.patterns import Patterns


def pattern_figures(stored: Patterns) -> Iterator[tuple[str, Figure]]:
    labels, legends = stored["labels"].tolist(), stored["legends"].tolist()
    titles = dict(
        zip(labels, legends if len(set(legends)) == len(legends) else labels, strict=True)
    )
    weights, array = dict(zip(labels, stored["weights"], strict=True)), Array(stored["positions"])
    wanted, *others = stored["azimuths_deg"].tolist()
    drawn = {"beampattern": labels}
    if style.options().each_pattern:
        drawn |= {f"beampattern_{name}": [k] for k, name in files.distinct_names(titles).items()}
    for stem, shown in drawn.items():
        figure = pattern_figure(
            array,
            Angles.of(array, str(stored["angles"])),
            {titles[label]: weights[label] for label in shown},
            ("Optimum", stored["optimum_weights"]),
            {"Wanted source": [wanted], "Interferers": others},
            float(stored["elevation_deg"]),
        )
        style.add_title(figure, f"The first trial, after {stored['snapshots']} snapshots")
        yield stem, figure
