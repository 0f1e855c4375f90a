"""Each method's best setting in each scene, and its lead."""

import math
from dataclasses import dataclass
from typing import Any

from torchbeam.reporting.tables import Table
from torchbeam.reporting.terminal import format_table
from torchbeam.settings import checks
from torchbeam.settings.text import printable, settings_text, shown
from torchbeam.simulation.results import lead_columns
from torchbeam.simulation.statistics import Lead
from torchbeam.studies.axis_names import axis_name
from torchbeam.studies.pooling import Point, Pooled, final_columns, grouped, in_order, lead_of

WORD_COLUMNS = ("Method", "Best setting", "Over")


@dataclass(frozen=True)
class Best:
    scene: tuple[object, ...]  # the values of the scene's swept keys
    point: Point
    settings: dict[str, object]  # of its own keys, those that were swept or tuned
    candidates: int  # how many settings of it the sweep has
    is_at_an_end: bool  # of the values that were swept
    rival: Point | None
    lead: Lead | None
    is_paired: bool


def with_margin(value: float, high: float, sign: str = "") -> str:
    margin = high - value
    return f"{value:{sign}z.2f}" + (f" ± {margin:.2f}" if math.isfinite(margin) else "")


@dataclass(frozen=True)
class Verdict:
    scene_keys: list[str]
    rows: list[Best]
    baseline: str | None

    def table(self) -> Table:
        """As in best.csv."""
        table = []
        for best in self.rows:
            row = dict(zip(self.scene_keys, best.scene, strict=True))
            row |= {"beamformer": best.point.label, "best_setting": settings_text(best.settings)}
            row |= final_columns(best.point)
            if best.rival and best.lead:
                row["rival"] = best.rival.label
                row |= {name: float(value) for name, value in lead_columns(best.lead).items()}
                row["paired"] = best.is_paired
            table.append(row)
        return table

    def cells(self, names: dict[str, str]) -> tuple[list[str], list[list[str]]]:
        """A header and rows for people, with these names for the labels."""
        rows = [self._cells(best, names) for best in self.rows]
        header = [name for name in rows[0] if any(row[name] for row in rows)]
        return header, [[row[name] for name in header] for row in rows]

    def _cells(self, best: Best, names: dict[str, str]) -> dict[str, str]:
        point = best.point
        scene = zip(self.scene_keys, best.scene, strict=True)
        cells = {axis_name(key): shown(value) for key, value in scene}
        cells["Method"] = names.get(point.label, point.label)
        cells["Best setting"] = settings_text(best.settings) + (" !" if best.is_at_an_end else "")
        cells["SINR (dB)"] = with_margin(float(point.sinr.mean_db), float(point.sinr.band_db[1]))
        cells["Updates"] = f"{point.rate.mean:.1%}"
        cells["Diverged"] = str(point.diverged_trials or "")
        cells["Lead (dB)"] = ""
        cells["Over"] = ""
        if best.rival and best.lead:
            lead = with_margin(float(best.lead.lead_db), float(best.lead.band_db[1]), "+")
            cells["Lead (dB)"] = lead + ("" if best.is_paired else " *")
            if self.baseline is None:
                cells["Over"] = names.get(best.rival.label, best.rival.label)
        return cells

    def notes(self, names: dict[str, str]) -> list[str]:
        """What a reader must know to trust the table."""
        trials = sorted({best.point.sinr.count for best in self.rows})
        counts = f"{trials[0]}" if len(trials) == 1 else f"{trials[0]} to {trials[-1]}"
        notes = [f"SINR at the last snapshot, over {counts} trials; ± is the 95% interval."]
        if any(best.lead for best in self.rows):
            rival = "the best of the others"
            if self.baseline is not None:
                rival = names.get(self.baseline, self.baseline)
            notes.append(f"Each lead is over {rival}, and its interval is paired.")
        if any(best.lead and not best.is_paired for best in self.rows):
            notes.append("* No job pairs these two, so the interval is the sum of theirs.")
        if any(best.candidates > 1 for best in self.rows):
            notes.append(
                "A swept setting was picked on these same trials, which flatters it a little; "
                "tune=true picks on others."
            )
        if any(best.is_at_an_end for best in self.rows):
            notes.append("! At the end of the values swept; a wider sweep may do better.")
        if any(best.point.tuned for best in self.rows):
            notes.append("Tuned settings were picked for each scene, on other trials.")
        untuned = [best.point.label for best in self.rows if not best.settings]
        if untuned and any(best.lead for best in self.rows):
            listed = ", ".join(names.get(label, label) for label in dict.fromkeys(untuned))
            notes.append(f"Run as given, and neither tuned nor swept: {listed}.")
        return notes

    def text(self) -> str:
        header, rows = self.cells({})
        table = format_table(header, rows, WORD_COLUMNS)
        return "\n".join([table, "", *map(printable, self.notes({}))])


def _best_of(points: list[Point]) -> Point:
    """A setting that diverges only loses."""
    return max(points, key=lambda point: (not point.diverged_trials, float(point.sinr.mean_db)))


def _own_settings(best: Point, candidates: list[Point]) -> dict[str, object]:
    return {
        key.removesuffix("._target_"): value
        for key, value in best.own.items()
        if key in best.tuned or any(other.own.get(key) != value for other in candidates)
    }


def _is_at_an_end(best: Point, candidates: list[Point]) -> bool:
    for key, value in best.own.items():
        values: set[Any] = {point.own.get(key) for point in candidates}
        is_a_range = len(values) > 2 and all(map(checks.FINITE.holds, values))
        if is_a_range and key not in best.tuned and value in (min(values), max(values)):
            return True
    return False


def _scene_keys(pooled: Pooled) -> list[int]:
    """The places of the swept keys that tell scenes apart, and not settings within a scene."""
    scenes = grouped(pooled.points, lambda point: point.scene).values()
    if len(scenes) == 1:
        return []
    steady = [
        index
        for index in range(len(pooled.keys))
        if all(len({point.setting[index] for point in points}) == 1 for points in scenes)
    ]
    places = [index for index in steady if "beamformers." not in pooled.keys[index]]
    is_enough = len({tuple(points[0].setting[i] for i in places) for points in scenes}) == len(
        scenes
    )
    return places if is_enough else steady


def verdict_of(chosen: Pooled, everyone: Pooled, baseline: str | None) -> Verdict:
    """For the `chosen` curves. The baseline need not be among them."""
    if baseline is not None:
        with checks.within("baseline: "):
            checks.require_label(baseline, everyone.labels)
    places = _scene_keys(chosen)
    whole_scenes = grouped(everyone.points, lambda point: point.scene)
    rows = []
    for scene, points in grouped(chosen.points, lambda point: point.scene).items():
        by_label = grouped(points, lambda point: point.label)
        bests = {label: _best_of(own) for label, own in by_label.items()}
        whole_scene = whole_scenes[scene]
        for label, best in bests.items():
            rivals = [other for other in bests.values() if other is not best]
            if baseline is not None:
                rivals = [p for p in whole_scene if p.label == baseline != label]
            rival = _best_of(rivals) if rivals else None
            lead, is_paired = lead_of(best, rival, whole_scene) if rival else (None, False)
            settings = _own_settings(best, by_label[label])
            candidates = len({frozenset(point.own.items()) for point in by_label[label]})
            values = tuple(best.setting[index] for index in places)
            is_at_an_end = _is_at_an_end(best, by_label[label])
            rows.append(
                Best(values, best, settings, candidates, is_at_an_end, rival, lead, is_paired)
            )
    rows.sort(key=lambda best: [*map(in_order, best.scene)])
    return Verdict([chosen.keys[index] for index in places], rows, baseline)
