"""A report's page, tables and figures."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas
import pytest
import scipy.io
from helpers import assert_refused
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import torchbeam as tb
from experiments.examples import new_method
from torchbeam.reporting import latex, style

SCENE = tb.Scenario(sensors=8, sources=3)
SIZE = {"trials": 20, "snapshots": 50}
STEP, RANK = "beamformers.sg.step", "beamformers.avf.rank"
AWKWARD = "[*] 50% & $x_1^#$ {a} ~\\ <δΛ> é 中 \x1b[31m \ufffe"
pytestmark = pytest.mark.filterwarnings("ignore:.*diverged")


@pytest.fixture(scope="module")
def study():
    grid = {STEP: [1e-5, 3e-4, 1e-3, 9], RANK: [1, 3], "scenario.snr_db": [5, 10]}
    return tb.sweep({"sg": tb.Sg(), "avf": tb.Avf(), "rls": tb.Rls()}, SCENE, grid, **SIZE)


@pytest.fixture
def figures(monkeypatch):
    """Those that a report draws, by name, without the time to render them."""
    drawn = {}
    monkeypatch.setattr(style, "save", lambda figure, stem: drawn.update({stem.name: figure}))
    return drawn


def legends(figure):
    parts = [figure, *figure.subfigs]
    return [text.get_text() for part in parts for own in part.legends for text in own.get_texts()]


def test_the_best_setting_and_its_lead_are_those_of_a_lone_run(study, tmp_path):
    text = study.report(tmp_path, figure={"formats": []})
    best = pandas.read_csv(tmp_path / "best.csv").set_index(["scenario.snr_db", "beamformer"])
    frame = study.to_frame()
    own = frame[(frame.beamformer == "sg") & (frame["scenario.snr_db"] == 10)]
    step = own[STEP][own.final_sinr_db.idxmax()]
    row = best.loc[10, "sg"]
    assert row.best_setting == f"step={step:g}" and row.best_setting in text
    formers = {"sg": tb.Sg(step), "avf": tb.Avf(3), "rls": tb.Rls()}
    run = tb.simulate(formers, SCENE, **SIZE)
    assert row.rival == max(("avf", "rls"), key=lambda k: run.beamformers[k].sinr_db[-1])
    assert row.paired
    expected = np.array(run.compare("sg", row.rival).band_db)[:, -1]
    assert_allclose((row.lead_low_db, row.lead_high_db), expected, atol=1e-9)
    assert "neither tuned nor swept: rls" in text


def test_two_that_never_met_get_the_sum_of_their_intervals(tmp_path):
    runs = {"sg": tb.Sg(1e-4), "rls": tb.Rls()}
    for label, former in runs.items():
        runs[label] = tb.simulate({label: former}, SCENE, **SIZE)
        runs[label].save(tmp_path / label, {"formats": []})
    text = tb.load_sweep(tmp_path).report(tmp_path / "report", figure={"formats": []})
    row = pandas.read_csv(tmp_path / "report/best.csv").iloc[0]
    widths = [np.ptp(run.beamformers[label].band_db, axis=0)[-1] for label, run in runs.items()]
    assert not row.paired and "No job pairs" in text
    assert row.lead_high_db - row.lead_low_db == pytest.approx(sum(widths))


def test_curves_are_renamed_dropped_and_ordered(study, tmp_path, figures):
    keys = {"only": ["avf", "sg"], "legends": {"sg": "Proposed"}, "baseline": "rls"}
    study.report(tmp_path, curves_by=STEP, **keys)
    assert legends(figures["best_sinr"]) == ["AVF", "Proposed", "Optimum"]
    assert legends(figures["lead"]) == ["AVF", "Proposed", "RLS"]
    assert list(pandas.read_csv(tmp_path / "sweep.csv").beamformer[:2]) == ["avf", "sg"]
    by_step = [name for name in figures if name.startswith("sinr_by")]
    assert by_step == ["sinr_by_1_scenario.snr_db=5", "sinr_by_2_scenario.snr_db=10"]
    lines = figures[by_step[1]].axes[0].lines
    assert [line.get_label().split(" (")[0] for line in lines[:2]] == [
        "step = 1e-05",
        "step = 0.0003",
    ]
    alone = tb.simulate({"sg": tb.Sg(3e-4)}, SCENE, **SIZE)
    assert_allclose(lines[1].get_ydata(), alone.beamformers["sg"].sinr_db)
    page = (tmp_path / "index.html").read_text("utf-8")
    assert page.index("<table>") < page.index("best_sinr.png") and page.count("<img") == 4


def test_a_diverged_setting_flattens_no_figure(study, tmp_path, figures):
    study.report(tmp_path)
    run = tb.simulate({"wild": tb.Sg(9), "rls": tb.Rls()}, SCENE, cost=True, **SIZE)
    run.save(tmp_path / "run", {"formats": []})
    tb.load_sweep(tmp_path / "run").report(tmp_path / "run/report")
    plots = [study.plot(Figure().subplots()), run.plot(Figure().subplots())]
    plots += [axes for name in figures if name != "sinr" for axes in figures[name].axes]
    scales = [axes.get_ylim() for axes in plots if "SINR" in axes.get_ylabel()]
    assert len(scales) > 10 and min(map(min, scales)) > -30
    assert "diverged" in [
        text.get_text() for text in figures["heat_map_1_scenario.snr_db=5"].axes[0].texts
    ]


def test_the_mat_file_has_every_curve(study, tmp_path):
    study.report(tmp_path, mat=True, figure={"formats": []})
    stored = scipy.io.loadmat(tmp_path / "curves.mat", simplify_cells=True)
    assert list(stored["keys"]) == study.keys and len(stored["curves"]) == 48
    entry, run = stored["curves"][0], study.runs[0]
    assert (entry["beamformer"], list(entry["values"])) == ("sg", [1e-5, 1, 5])
    assert list(entry["snapshots"]) == run.snapshots
    assert_allclose(entry["sinr_db"], run.beamformers["sg"].sinr_db)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(("legend", "math"), [(AWKWARD, False), (r"$\hat{w}_1$ & 5%", True)])
def test_the_table_compiles(study, tmp_path, legend, math):
    study.report(tmp_path, legends={"sg": legend}, figure={"formats": [], "math": math})
    document = r"\documentclass{article}\begin{document}\input{best}\end{document}"
    (tmp_path / "paper.tex").write_text(document)
    arguments = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "Missing character" not in (tmp_path / "paper.log").read_text()


@given(st.text())
def test_no_text_leaves_its_cell(text):
    bare = latex.escaped(text)
    for sign in "&%#{}$":
        bare = bare.replace(f"\\{sign}", "")
    assert bare.isascii() and not {*"&%#\n"} & {*bare} and "\\\\" not in bare
    assert bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0


@pytest.mark.filterwarnings("ignore:Glyph")
def test_awkward_text_stays_text_in_every_figure_and_on_the_page(tmp_path):
    formers = {"a": tb.Sg(), "b": tb.Rls()}
    tb.sweep(formers, SCENE, {"scenario.snr_db": [0, 5]}, **SIZE).report(
        tmp_path / "sweep",
        legends={"a": AWKWARD + "<script>"},
        curves_by="scenario.snr_db",
        figure={"formats": ["svg"]},
    )
    one = tb.sweep(formers, SCENE, {}, **SIZE)
    one.report(tmp_path / "run", legends={"a": AWKWARD}, figure={"formats": ["svg"]})
    drawn = list(tmp_path.rglob("*.svg"))
    assert len(drawn) == 4 and all(ElementTree.parse(path) for path in drawn)
    assert "<script>" not in (tmp_path / "sweep/index.html").read_text("utf-8")


@pytest.mark.usefixtures("no_drawing")
def test_the_command_takes_the_same_keys(study, command):
    study.save("s")
    keys = ("only=[rls,sg]", "beamformers.sg.legend='Mine, v2'", "baseline=avf", "mat=true")
    assert command("report", "s", *keys, f"curves_by={RANK}").status == 0
    table = Path("s/report/best.tex").read_text()
    assert table.index("RLS &") < table.index("Mine, v2 &") and "AVF &" not in table
    assert Path("s/report/curves.mat").is_file()
    assert command("report", next(Path("s").glob("step=9*"))).status == 0
    for key, words in (
        ("only=[sgg]", "did you mean sg?"),
        ("only=[]", "at least one"),
        ("baseline=x", "baseline: there is no beamformer x"),
        ("beamformers.x.legend=X", "no beamformer x"),
        ("beamformers.sg.step=1", "not a known key"),
        ("curves_by=step", STEP),
        ("mat=maybe", "true or false"),
    ):
        assert_refused(command("report", "s", key), words)
    assert not Path("s/report-2").exists()


@pytest.mark.slow
def test_the_example_leaves_a_figure_and_a_table(tmp_path):
    new_method.main(str(tmp_path))
    assert (tmp_path / "report/lead.pdf").is_file()
    assert (tmp_path / "report/best.tex").read_text().count("Proposed & step=") == 4
