import io
import json
import shutil
import time
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from conftest import accuracy, rod, solve

import bplpinn
import pdes
from pinnkit.files import folders

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_run_made_of_lambdas_comes_back_whole(solved, tmp_path):
    solved.save(tmp_path / "run.npz")
    back = bplpinn.load(tmp_path / "run.npz")
    assert back.predict(0.3, 0.4) == solved.predict(0.3, 0.4)
    assert (back.summary(), back.history, back.x) == (solved.summary(), solved.history, solved.x)
    with np.load(tmp_path / "run.npz", allow_pickle=False) as archive:
        assert all(archive[name].dtype != object for name in archive)


def test_a_run_in_format_1_still_opens():
    run = bplpinn.load(FIXTURES / "format-1.npz")
    expected = json.loads((FIXTURES / "format-1.json").read_text())
    assert run.predict(0.5, 0.5) == pytest.approx(expected["predict(0.5, 0.5)"], rel=1e-9)
    assert run.predict(0.5, 0.5)[0] == pytest.approx(rod().exact(0.5, 0.5), abs=0.01)
    assert run.parameters["D"].mean() == pytest.approx(expected["mean of D"], rel=1e-12)
    assert len(run.history) == expected["iterations"] and run.settings.width == 8


def test_a_run_in_format_1_survives_being_saved_again(tmp_path):
    old = bplpinn.load(FIXTURES / "format-1.npz")
    old.save(tmp_path / "run.npz")
    new = bplpinn.load(tmp_path)
    assert new.predict(0.2, 0.7) == old.predict(0.2, 0.7) and new.summary() == old.summary()
    with np.load(FIXTURES / "format-1.npz") as archive:
        points = new.units.to_user(new.region.points["interior"])
        assert points == pytest.approx(archive["region.collocation"])
        assert new.draws["D"].shape == archive["ensemble.draws"].shape[:2]
        assert new.history == json.loads(archive["record"].item())["history"]


def test_an_unfinished_run_in_format_1_is_resumed_if_the_problem_is_the_same(tmp_path):
    shutil.copy(FIXTURES / "format-1-unfinished.npz", tmp_path / "run.npz")
    with pytest.raises(ValueError, match="another problem"):
        solve(rod(residual=lambda u_t, u_xx: u_t - 0.1001 * u_xx), out=tmp_path, resume=True)
    run = solve(rod(), out=tmp_path, resume=True)
    assert run.converged and accuracy(run, rod().exact)[0] < 2e-3
    assert "candidates" not in run.history[0] and "candidates" in run.history[1]


def test_a_run_in_format_2_still_opens():
    run = bplpinn.load(FIXTURES / "format-2.npz")
    expected = json.loads((FIXTURES / "format-2.json").read_text())
    for field in ("u", "q"):
        assert run.predict(0.3, 0.5, field=field) == pytest.approx(expected[field], rel=1e-9)
    assert run.draws["D"].mean() == pytest.approx(expected["mean of D"], rel=1e-12)
    assert run.fields == ("u", "q") and len(run.readings) == 1 and run.network.inputs.corners


@pytest.mark.parametrize("version", [1, 2])
def test_every_array_that_is_cut_short_or_not_finite_is_noticed(version, tmp_path):
    with np.load(FIXTURES / f"format-{version}.npz") as archive:
        parts = dict(archive)
    for name, array in parts.items():
        spoilt = [array[..., :-1]] if array.ndim and name != "unknowns.0" else []
        spoilt += [array + np.inf] if array.dtype.kind == "f" and not np.isnan(array).all() else []
        for wrong in spoilt:
            np.savez(tmp_path / "run.npz", **parts | {name: wrong})
            with pytest.raises(ValueError, match="damaged"):
                bplpinn.load(tmp_path)


def test_a_small_file_cannot_claim_much_memory(tmp_path):
    header = io.BytesIO()
    shape = {"descr": "<f8", "fortran_order": False, "shape": (2, 400_000, 106)}
    np.lib.format.write_array_header_1_0(header, shape)
    with (
        zipfile.ZipFile(FIXTURES / "format-1.npz") as good,
        zipfile.ZipFile(tmp_path / "run.npz", "w") as bad,
    ):
        for name in good.namelist():
            bad.writestr(name, header.getvalue() if "draws" in name else good.read(name))
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit"):
        bplpinn.load(tmp_path)
    assert tracemalloc.get_traced_memory()[1] < 5e6
    tracemalloc.stop()


def test_max_seconds_ends_with_what_is_trusted_and_resumes_to_the_same(
    solved, tmp_path, monkeypatch
):
    def run_out(_):
        monkeypatch.setattr(time, "time", lambda: 1e18)

    cut = solve(rod(), out=tmp_path, max_seconds=1000, callback=run_out)
    monkeypatch.undo()
    assert len(cut.history) == 1 and not (cut.finished or cut.converged)
    assert "max_seconds" in cut.warnings[0] and 0.1 < cut.trusted_until < 0.5
    assert cut.predict(0.5, 0.1)[0] == pytest.approx(rod().exact(0.5, 0.1), abs=2e-3)
    assert np.array_equal(solve(rod(), out=tmp_path, resume=True).chains.draws, solved.chains.draws)


def test_saving_never_overwrites_unasked(solved, tmp_path):
    path = tmp_path / "run.npz"
    path.write_text("earlier")
    for attempt in (lambda: solved.save(path), lambda: solve(rod(), out=tmp_path)):
        with pytest.raises(FileExistsError, match="overwrite"):
            attempt()
    assert path.read_text() == "earlier"
    solved.save(path, overwrite=True)
    assert bplpinn.load(path).converged


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "run.npz"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), folders.atomic(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_truncated_foreign_and_newer_files_are_named(tmp_path):
    good, path = FIXTURES / "format-1.npz", tmp_path / "run.npz"
    with np.load(good) as archive:
        parts = dict(archive)
    for spoil, cause in (
        (lambda: path.write_bytes(good.read_bytes()[:5000]), "truncated"),
        (lambda: path.write_bytes(b""), "truncated"),
        (lambda: path.write_text("x,t,u"), "not a bplpinn run"),
        (lambda: np.savez(path, a=[1]), "not a bplpinn run"),
        (lambda: np.savez(path, **parts | {"record": np.array([{}])}), "not a bplpinn run"),
        (lambda: np.savez(path, **parts | {"record": "{}"}), "damaged"),
        (lambda: np.savez(path, **parts | {"ensemble.draws": [1]}), "damaged"),
        (lambda: np.savez(path, **parts | {"bplpinn_format": 99}), "99.*upgrade"),
    ):
        spoil()
        with pytest.raises(ValueError, match=cause):
            bplpinn.load(path)


def interrupted(out, after):
    def interrupt(solution):
        if len(solution.history) == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(rod(), out=out, callback=interrupt)


@pytest.mark.parametrize("when", ["early", "before the last run"])
def test_a_resumed_run_ends_as_an_unbroken_one(solved, tmp_path, when):
    interrupted(tmp_path, 1 if when == "early" else len(solved.history))
    assert not bplpinn.load(tmp_path / "run.npz").converged
    for _ in range(2):  # the second finds it finished
        resumed = solve(rod(), out=tmp_path, resume=True)
        assert np.array_equal(resumed.chains.draws, solved.chains.draws)
        assert (resumed.history, resumed.gradients) == (solved.history, solved.gradients)


def test_resuming_another_problem_or_other_settings_is_refused(tmp_path):
    interrupted(tmp_path, 1)
    before = (tmp_path / "run.npz").read_bytes()
    for change in (
        {"residual": lambda u_t, u_xx: u_t - 0.1001 * u_xx},
        {"residual": lambda t, u_t, u_xx: u_t - 0.1 * u_xx - (t > 0.9)},
        {"initial": lambda x: np.sin(2 * np.pi * x)},
        {"right": lambda u, t: u - t},
        {"t": (0, 2)},
        {"measurements": pdes.Measurements(0.5, 0.5, 0.6, 0.1)},
    ):
        with pytest.raises(ValueError, match="another problem"):
            solve(rod(**change), out=tmp_path, resume=True)
    with pytest.raises(ValueError, match="seed was 0, not 1"):
        solve(rod(), out=tmp_path, resume=True, seed=1)
    assert (tmp_path / "run.npz").read_bytes() == before
