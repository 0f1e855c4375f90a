"""The figures of a run's stored beampatterns."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from torchbeam.angles import Angles
from torchbeam.array import Array
from torchbeam.reporting import files, style
from torchbeam.reporting.pattern_figure import Cut, overlay_figure, panels_figure
from torchbeam.studies.patterns import Patterns

_TOGETHER = "beampatterns_together"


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
    angles = Angles.of(array, str(stored["angles"]))
    marks = {"Wanted source": [wanted], "Interferers": others}
    cut = Cut(array, angles, marks, float(stored["elevation_deg"]))
    if style.options().patterns_together:
        drawn[_TOGETHER] = labels
    for stem, shown in drawn.items():
        draw = overlay_figure if stem == _TOGETHER else panels_figure
        titled = {titles[label]: weights[label] for label in shown}
        figure = draw(cut, titled, ("Optimum", stored["optimum_weights"]))
        style.add_title(figure, f"The first trial, after {stored['snapshots']} snapshots")
        yield stem, figure
