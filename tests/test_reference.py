"""The reference lists every public name, key and stored entry, and nothing that is not there."""

import csv
import dataclasses
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ARRAY, A, data
from manual import ROOT, defaults_in, text_of

import torchbeam as tb
from experiments.examples.make_recording import jammed_bpsk
from experiments.examples.make_talk import RING, talk
from torchbeam.cli.report import _PLAIN_KEYS
from torchbeam.reporting.files import flatten
from torchbeam.settings import shipped
from torchbeam.settings.messages import KEYWORDS

PYTHON_PAGES = ["hooks.md", *(f"python/{p.name}" for p in ROOT.glob("docs/reference/python/*"))]


def page(name):
    return text_of(f"docs/reference/{name}")


def rows_of(*names):
    """Of all their tables, each as a dict by the columns' titles. The first is under "name"."""
    for table in re.findall(r"(?:^\|.*\n)+", "\n".join(map(page, names)), re.M):
        header, _, *rows = (re.split(r"(?<!\\)\|", line)[1:-1] for line in table.splitlines())
        titles = ["name", *(title.strip() for title in header[1:])]
        for row in rows:
            yield dict(zip(titles, (cell.strip() for cell in row), strict=True))


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def options(group):
    return set(shipped.options(group))


NAMED = [
    (found[1], row)
    for row in rows_of(*PYTHON_PAGES)
    if (found := re.match(r"`tb\.(\w+)", row["name"]))
]


def test_every_public_name_is_listed_once_and_has_a_docstring_of_its_own():
    assert sorted(name for name, _ in NAMED) == sorted(tb.__all__)
    for name in tb.__all__:
        # A dataclass without one gets its signature.
        assert not (getattr(tb, name).__doc__ or name).startswith(name), name


@pytest.mark.parametrize(("name", "row"), [(n, row) for n, row in NAMED if "members" in row])
def test_every_member_exists_and_is_explained(name, row):
    kind = getattr(tb, name)
    fields = inspect.signature(kind).parameters
    for member in (word.removesuffix("()") for word in quoted(row["members"])):
        if member in fields:
            assert re.search(rf"\b{member}\b", kind.__doc__), member
        else:
            assert inspect.getdoc(getattr(kind, member)), member
    explained = re.findall(r"^ {4}(\w+): ", inspect.getdoc(kind), re.M)
    assert set(explained) <= set(quoted(row["members"]))


def with_its_default(field):
    if field.default is dataclasses.MISSING or field.name == "bound":
        return field.name
    return f"{field.name}={field.default!r}".replace("'", '"')


def test_beamformers_and_bounds_have_these_config_names_fields_and_searches():
    listed = set()
    for name, row in ((name, row) for name, row in NAMED if "fields" in row):
        kind = getattr(tb, name)
        group = "bound" if issubclass(kind, tb.Bound) else "beamformer"
        for option in quoted(row["config name"]):
            assert shipped.load(f"{group}/{option}")["_target_"] == f"torchbeam.{name}"
            listed.add(option)
        fields = [field for field in dataclasses.fields(kind) if field.init]
        assert set(quoted(row["fields"])) == set(map(with_its_default, fields)), name
        assert set(re.findall(r"\*\*`(\w+)", row["fields"])) == set(kind.search), name
    assert listed == options("beamformer") | options("bound")


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize(("name", "row"), [(n, row) for n, row in NAMED if "constraints" in row])
def test_just_those_listed_with_one_constraint_refuse_two(name, row):
    kind = getattr(tb, name)
    given = {"array": ARRAY, "bound": tb.RateBound()}
    former = kind(**{key: value for key, value in given.items() if key in kind.__match_args__})
    two = tb.Constraints(np.stack([A, ARRAY.steering(20.0).numpy()], 1), [1, 0])
    if row["constraints"] == "one":
        with pytest.raises(ValueError, match="constraint"):
            tb.beamform(former, data(1, 20), two)
    else:
        assert tb.beamform(former, data(1, 20), two).weights.shape == (1, len(A))


def listed_defaults(*names):
    rows = [row for row in rows_of(*names) if row.get("default") and row["name"].count("`") == 2]
    return flatten(
        {row["name"].strip("`"): yaml.safe_load(row["default"].strip("`")) for row in rows}
    )


def test_the_keys_of_a_study():
    keys = flatten(defaults_in("simulate", "constraints"))
    assert listed_defaults("torchbeam.md", "index.md") == keys
    assert "`tune_search`" in page("torchbeam.md")
    for group in ("experiment", "sweep", "launcher"):
        assert set(re.findall(rf"`{group}=(\w+)", page("torchbeam.md"))) == options(group)


def test_the_keys_of_a_scene():
    assert listed_defaults("scenes.md") == flatten(defaults_in("scenario/paper") | {"look_deg": 90})
    assert set(vars(tb.Interferer(0))) | options("scenario") <= set(quoted(page("scenes.md")))


def test_the_keys_of_a_recording():
    keys = flatten(defaults_in("apply", "constraints")) | {"beamformer": "block_robust_capon"}
    assert listed_defaults("torchbeam-apply.md", "index.md") == keys
    meanings = {row["name"].strip("`"): row["meaning"] for row in rows_of("torchbeam-apply.md")}
    for key, keyword in KEYWORDS.items():
        assert meanings[key].endswith(f"In Python, `{keyword}`")


def test_the_keys_of_a_report():
    listed = {re.split("[= ]", quoted(row["name"])[0])[0] for row in rows_of("torchbeam-report.md")}
    assert listed == {*_PLAIN_KEYS, "beamformers.LABEL.legend", "figure.*", "--output"}


def entries_in(folder):
    """The names of its files, and of what those hold."""
    for path in Path(folder).iterdir():
        yield path.stem if path.suffix in (".png", ".pdf") else path.name
        if path.suffix == ".npz":
            with np.load(path) as arrays:
                yield from (re.sub(r"^\d+_", "N_", name) for name in arrays)
        elif path.suffix == ".csv":
            columns = next(csv.reader(path.read_text("utf-8-sig").splitlines()))
            yield from (column for column in columns if "." not in column)
        elif path.suffix == ".json":
            summary = json.loads(path.read_bytes())
            yield from summary
            for entry in summary.get("beamformers", {}).values():
                yield from entry


def unlisted(entries, heading):
    section = page("stored.md").split(f"## {heading}\n")[1].split("\n## ")[0]
    entries = set(entries)
    assert len(entries) > 1
    return entries - set(quoted(section))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_all_that_a_study_stores(command):
    keys = ["ber", "cost", "per_trial", "tune", "report", "figure.patterns_together"]
    result = command(
        "simulate",
        *["-m", "trials=4", "snapshots=100", "tune_trials=2", "only=[sg,sm_rls]", "baseline=sg"],
        *["scenario.sensors=4", "scenario.sources=2", "scenario.snr_db=0,9", "hydra.sweep.dir=s"],
        *(f"{key}=true" for key in keys),
        "figure.formats=[png]",
    )
    assert result.status == 0, result.err
    assert not unlisted(entries_in(next(Path("s").glob("snr*"))), "A run")
    assert not unlisted(entries_in("s/report"), "A report")
    others = {name for name in entries_in("s") if not name.startswith(("snr", "report"))}
    assert not unlisted(others, "A sweep")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_all_that_a_recording_stores(tmp_path):
    x = jammed_bpsk(tb.Array.ula(4), 4000)[0]
    radio = tb.load(x, tb.Array.ula(4), angles="broadside", gains=[1, 1, 1, 1.01])
    sound = tb.load(talk(seconds=1)[0], positions_m=RING, sample_rate=16_000)
    ways = {"method": "music"}, {"by_frequency": True}
    results = [tb.locate(radio, **way) for way in ways]
    results += [tb.track(radio), tb.listen(radio, -29), tb.listen(sound, 180)]
    for number, result in enumerate(results):
        result.save(tmp_path / str(number))
        assert not unlisted(entries_in(tmp_path / str(number)), "A recording's results")


def test_all_that_a_state_holds():
    assert not unlisted(tb.beamform(tb.SmRls(), data(1, 20), A).state, "A saved state")
    sound = talk(seconds=0.5)[0]
    heard = tb.beamform_wideband(sound, 16_000, RING, 180, causal=True, more=True)
    assert not unlisted(heard.state, "A saved state")
