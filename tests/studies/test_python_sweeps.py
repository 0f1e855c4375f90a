"""Studies in Python: "auto", NumPy values, sweeps, and folders that the commands share."""

import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch
from helpers import ARRAY, SMALL, A, assert_refused, data, read_summary
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import torchbeam as tb
from torchbeam.simulation import monte_carlo

SCENE = tb.Scenario(sensors=8, sources=3)
SIZE = {"trials": 25, "snapshots": 60}  # as SMALL
BARE = {"formats": []}
BOUND = tb.ParameterDependentBound(noise_power="auto")


@dataclass(frozen=True)
class Mine(tb.Beamformer):
    step: float = 1e-5
    noise_power: float = 1.0
    extra: object = None

    def update(self, state, snapshot, feasible):
        push = self.step / self.noise_power * snapshot.y.conj()[:, None] * snapshot.x
        return {"w": feasible.restore(state["w"] - push)}


def final(run):
    return [curves.sinr_db[-1] for curves in run.beamformers.values()]


def test_auto_is_each_scenes_own():
    formers = {"a": tb.SmSg(BOUND), "b": tb.Reconstruction("auto"), "c": Mine(noise_power="auto")}
    grid = {"scenario.snr_db": [0, 20], "scenario.sensors": [6, 9]}
    for run in tb.sweep(formers, SCENE, grid, **SIZE).runs:
        noise, array = run.scenario.noise_power, run.scenario.array()
        given = (
            tb.SmSg(replace(BOUND, noise_power=noise)),
            tb.Reconstruction(array),
            Mine(1e-5, noise),
        )
        assert final(run) == final(tb.simulate(dict(enumerate(given)), run.scenario, **SIZE))


def test_auto_is_a_recordings_too_and_is_refused_without_either():
    capture = tb.load(data(600), ARRAY)
    outputs = [
        tb.listen(capture, 80, beamformer=tb.SmIaa(array, replace(BOUND, noise_power=noise))).output
        for array, noise in (("auto", "auto"), (ARRAY, "estimate"))
    ]
    assert_array_equal(*outputs)
    for former, name in ((tb.SmSg(BOUND), "noise_power"), (tb.SmIaa("auto"), "array")):
        with pytest.raises(ValueError, match=f'{name}="auto" needs a scene'):
            tb.beamform(former, data(50), A)


def test_numpy_values_are_lists_and_numbers(tmp_path):
    def run(to):
        scenario = tb.Scenario(
            positions=to([[0, 0], [0.5, 0], [1, 0.2], [1.4, 0]]),
            doas=[to(40.0), tb.Interferer(to(120), start=to(5), coherent=to(True))],
            inr_db=to([20, 30]),
            modulation=to("qpsk"),
        )
        former = tb.JioSmSg(to(2), tb.RateBound(to(0.25), to(3)), to("identity"))
        keys = {"trials": to(3), "snapshots": to(20), "ber": to(True), "dtype": to("complex128")}
        return tb.sweep({"a": former}, scenario, {"scenario.snr_db": to([0, 5])}, **keys)

    plain, arrays = run(lambda value: value), run(lambda value: np.array(value)[()])
    assert [job.config for job in plain.runs] == [job.config for job in arrays.runs]
    assert plain.to_frame().equals(arrays.to_frame())
    arrays.save(tmp_path, BARE)
    assert hash(tb.Scenario(doas=(np.float64(40), 50))) == hash(tb.Scenario(doas=(40, 50)))


def test_jobs_with_the_same_data_share_a_pass_and_equal_lone_runs(monkeypatch):
    passes, run_pass = [], monte_carlo.run_pass
    monkeypatch.setattr(
        monte_carlo, "run_pass", lambda *a: passes.append(len(a[0])) or run_pass(*a)
    )
    steps = np.geomspace(1e-5, 1e-3, 10)
    grid = {"beamformers.mine.step": steps, "scenario.snr_db": [0, 10]}
    study = tb.sweep({"mine": Mine(), "rls": tb.Rls()}, replace(SCENE, inr_db=10), grid, **SIZE)
    assert passes == [11, 11]
    last = study.runs[-1]
    alone = tb.simulate({"mine": Mine(steps[-1]), "rls": tb.Rls()}, last.scenario, **SIZE)
    assert final(last) == final(alone)
    assert_allclose(last.compare("mine", "rls").band_db, alone.compare("mine", "rls").band_db)


def test_values_that_no_config_holds_are_still_told_apart(tmp_path):
    @dataclass(frozen=True)
    class Scaled(Mine):
        def update(self, state, snapshot, feasible):
            return Mine(float(self.extra(0))).update(state, snapshot, feasible)

    class Tangled(tb.Beamformer):
        def __init__(self):
            self.parts = {"all": self}

        def update(self, state, snapshot, feasible):
            return {}

    values = [np.polynomial.Polynomial([step]) for step in (1e-5, 1e-4)]
    values += [lambda _, step=step: step for step in (1e-5, 1e-4)]
    study = tb.sweep(
        {"a": Scaled(), "b": Tangled()}, SCENE, {"beamformers.a.extra": values}, **SIZE
    )
    first, second, third, fourth = (final(run)[0] for run in study.runs)
    assert first == third != second == fourth
    study.save(tmp_path, BARE)
    assert len(tb.load_sweep(tmp_path).runs) == 4


def test_a_warning_and_an_error_name_their_job():
    with pytest.warns(RuntimeWarning, match="with beamformers.sg.step=9: sg: 25 of 25") as raised:
        tb.sweep({"sg": tb.Sg()}, SCENE, {"beamformers.sg.step": [1e-4, 9]}, **SIZE)
    assert [warning.filename for warning in raised] == [__file__]
    with pytest.raises(ValueError, match="with beamformers.a.loading=0: beamformers.a: .*singular"):
        tb.sweep({"a": tb.Smi()}, SCENE, {"beamformers.a.loading": [1, 0]}, trials=2, snapshots=3)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"scenario.snr": [0]}, "scenario.snr is not a known key; did you mean snr_db"),
        ({"snr_db": [0]}, "snr_db is not a known key"),
        ({"beamformers.afv.rank": [2]}, "did you mean avf"),
        ({"beamformers.avf": [2]}, "needs a field"),
        ({"beamformers.avf.rank": [2, 99]}, "beamformers.avf.rank must be from 1"),
        ({"beamformers.avf.rank": 2}, "must have a list"),
        ({"scenario.sources": [2, 3], "scenario.doas": [[40]]}, "no effect beside a list of doas"),
        ({"figure.width": [3, 4]}, "changes no result"),
        ({"trials": [3, 4]}, "both as a setting and in the grid"),
        ({"seed": range(10**12)}, "max_jobs=1000000000000"),
        ({"seed": range(200), "scenario.snr_db": range(99)}, "19,800 jobs"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(grid, message):
    with pytest.raises(ValueError, match=message):
        tb.sweep({"avf": tb.Avf()}, SCENE, grid, progress=pytest.fail, **SIZE)


def test_a_saved_run_loads_whole(tmp_path):
    formers = {"=a/b": tb.SmRls(), "optimum": Mine(), 3: tb.Rls()}
    scenario = replace(SCENE, doas=[40, tb.Interferer(110, start=9)])
    run = tb.simulate(formers, scenario, ber=True, cost=True, per_trial=True, baseline=3, **SIZE)
    pickle.loads(pickle.dumps(run)).save(tmp_path / "run", BARE)
    loaded = tb.load_run(tmp_path / "run")
    assert loaded.to_frame().equals(run.with_text_labels().to_frame())
    assert loaded.scenario.interferers() == scenario.interferers()
    assert_array_equal(loaded.compare("=a/b", "3").band_db, run.compare("=a/b", 3).band_db)
    for name in ("trial_sinr_db", "histograms", "first_weights"):
        assert_array_equal(*(getattr(r.beamformers["=a/b"], name) for r in (run, loaded)))
    table = pandas.read_csv(tmp_path / "run/curves.csv")
    assert list(table) == list(run.to_frame()) and table.beamformer[0] == "'=a/b"
    assert len(list((tmp_path / "run/tensorboard").glob("*/events*"))) == 4
    (tmp_path / "run/run.npz").unlink()
    from_table = tb.load_run(tmp_path / "run").beamformers["=a/b"]
    assert_allclose(from_table.ber_band, run.beamformers["=a/b"].ber_band, rtol=1e-6)
    with pytest.raises(ValueError, match="already holds"):
        run.save(tmp_path / "run")
    with pytest.raises(ValueError, match="pools several"):
        run.merge(run).save(tmp_path / "both")


@pytest.mark.parametrize("name", ["run.npz", "summary.json"])
def test_a_damaged_file_is_named(tmp_path, name):
    tb.simulate({"a": tb.Sg()}, SCENE, **SIZE).save(tmp_path, BARE)
    content = (tmp_path / name).read_bytes()
    for damaged in (b"", content[: len(content) // 2], content[:200] + bytes(40) + content[240:]):
        (tmp_path / name).write_bytes(damaged)
        with pytest.raises(ValueError, match=f"{name} is .*damaged"):
            tb.load_run(tmp_path)


@pytest.mark.usefixtures("no_drawing")
class TestWithTheCommands:
    def test_python_writes_the_commands_files_and_its_config_runs_again(self, command):
        command("simulate", *SMALL, "only=[sm_sg,sm_iaa]", "hydra.run.dir=command")
        run = tb.simulate({"sm_sg": tb.SmSg(BOUND), "sm_iaa": tb.SmIaa(ARRAY)}, SCENE, **SIZE)
        run.save("python")
        command("simulate", "--config-dir", "python", "--config-name", "config", "hydra.run.dir=re")
        folders = [Path(name) for name in ("command", "python", "re")]
        assert len({(folder / "curves.csv").read_text() for folder in folders}) == 1
        assert len({frozenset(path.name for path in folder.iterdir()) for folder in folders}) == 1
        assert read_summary(folders[0]).keys() == read_summary(folders[1]).keys()

    def test_a_config_holds_another_array_and_says_what_it_cannot_hold(self, command):
        former = tb.Reconstruction(tb.Array.ula(8, 0.45), refresh=30)
        constraints = tb.Constraints(ARRAY.steering([90.0, 40.0]).T, [1, 0])
        tb.simulate({"a": former}, SCENE, **SIZE).save("array")
        tb.simulate({"a": Mine(extra=torch.ones(3))}, SCENE, **SIZE).save("tensor")
        tb.simulate({"a": tb.Rls()}, SCENE, constraints=constraints, **SIZE).save("constraints")

        def again(folder):
            return command("simulate", "-cd", folder, "-cn", "config", f"hydra.run.dir={folder}2")

        again("array")
        assert Path("array/curves.csv").read_text() == Path("array2/curves.csv").read_text()
        assert_refused(again("tensor"), "beamformers.a.extra was given in Python")
        assert_refused(again("constraints"), "constraints was given in Python")

    def test_each_reads_and_pools_the_others_sweep(self, command):
        swept = ("scenario.snr_db=0,10", "beamformers.avf.rank=2,5", "scenario.doas=[40,110.0]")
        command("simulate", "-m", *SMALL, "only=[avf,sm_sg]", *swept, "hydra.sweep.dir=command")
        formers = {"avf": tb.Avf(), "sm_sg": tb.SmSg(BOUND)}
        grid = {"scenario.snr_db": [0, 10], "beamformers.avf.rank": [2, 5]}
        scenario = tb.Scenario(sensors=8, doas=[40.0, 110])
        study = tb.sweep(formers, scenario, grid, **SIZE)
        assert study.to_frame().equals(tb.load_sweep("command").to_frame())
        study.save("python")
        for folder in ("python", "command"):
            assert command("report", folder).status == 0
        for name in ("sweep.csv", "best.csv", "best.tex"):
            assert (
                Path("python/report", name).read_text() == Path("command/report", name).read_text()
            )
        assert list(pandas.read_csv("python/report/sweep.csv")) == list(study.to_frame())
        tb.sweep(formers, scenario, grid, seed=1, **SIZE).save("python")
        study.save("python")
        with pytest.warns(UserWarning, match="repeats the trials"):
            pooled = tb.load_sweep("command", "python").to_frame()
        assert list(pooled.pooled_trials) == [50] * 8


def test_a_sweep_on_the_users_own_axes():
    grid = {"scenario.snr_db": [0, 10], "beamformers.avf.rank": [2, 5]}
    study = tb.sweep({"avf": tb.Avf(), "$r{$": tb.Rls()}, SCENE, grid, **SIZE)
    axes = Figure().subplots()
    assert study.plot(axes) is axes
    legends = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legends == ["avf, rank=2", "avf, rank=5", "$r{$", "Optimum"]
    assert list(axes.lines[1].get_ydata()) == [final(run)[0] for run in study.runs[1::2]]
    axes.figure.draw_without_rendering()
