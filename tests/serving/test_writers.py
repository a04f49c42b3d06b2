"""Several writers and readers at one folder."""

import errno
import multiprocessing
import os
import signal
import threading
import time

import numpy as np
import pytest

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.cli import main
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.storage.locking import locked

pytestmark = pytest.mark.slow

FIRST, WRITERS, ROUNDS = 2880, 4, 40

forking = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="processes cannot fork")


def remembered(model):
    return fitted(model).memory.history


def write(folder, rows, gate, as_command):
    """Exits with 0 once the rows are acknowledged."""
    rows.to_csv(file := folder.parent / f"{os.getpid()}.csv")
    gate.wait()
    if as_command:
        main(["update", str(folder), str(file)])
    Forecaster.load(folder).update(rows).save(folder)


def read(folder, done, loads):
    while not done.wait(0.05):
        Forecaster.load(folder)
        loads.value += 1


@forking
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_rounds_of_writers_and_a_reader_with_kills_among_them_lose_nothing_acknowledged(feed, tmp_path):
    table, folder, rng = feed[["sim_1"]], tmp_path / "model", np.random.default_rng(0)
    small = {"learners": [], "correction": {"networks": 0}, "lookback": "30min", "horizon": "5min", "workers": 1}
    Forecaster(**small).fit(table.iloc[FIRST - 500 : FIRST], progress=False).save(folder)
    forks, kept, killed, pace = multiprocessing.get_context("fork"), [], 0, 0.2
    done, loads = forks.Event(), forks.Value("i", 0)
    (reader := forks.Process(target=read, args=(folder, done, loads))).start()
    try:
        for first in range(FIRST, FIRST + ROUNDS * WRITERS, WRITERS):
            gate, rows = forks.Event(), range(first, first + WRITERS)
            jobs = [forks.Process(target=write, args=(folder, table.iloc[[at]], gate, at % 2)) for at in rows]
            [job.start() for job in jobs]
            began, victim = time.monotonic(), jobs[rng.integers(WRITERS)]
            gate.set()
            time.sleep(rng.uniform(0.2, 1) * pace)
            victim.kill()
            [job.join() for job in jobs]
            assert all(job.exitcode == 0 or (job is victim and job.exitcode == -signal.SIGKILL) for job in jobs)
            kept += [at for at, job in zip(rows, jobs, strict=True) if job.exitcode == 0]
            killed, pace = killed + bool(victim.exitcode), time.monotonic() - began
    finally:
        done.set()
        reader.join()
    assert reader.exitcode == 0
    assert min(loads.value, killed) >= 10
    model, acknowledged = Forecaster.load(folder), table.iloc[kept]
    assert remembered(model).loc[acknowledged.index].equals(acknowledged)
    model.save(folder)
    assert sorted(path.suffix for path in folder.iterdir()) == [".json", ".safetensors"]


def hold(folder, holding):
    with locked(folder):
        (folder / f".model-{'a' * 32}.partial").write_text("half")
        holding.set()
        time.sleep(60)


@forking
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_killed_writer_leaves_nothing_that_lasts(shared_folder):
    forks, before = multiprocessing.get_context("fork"), sorted(shared_folder.iterdir())
    (job := forks.Process(target=hold, args=(shared_folder, holding := forks.Event()))).start()
    assert holding.wait(30)
    model = Forecaster.load(shared_folder)  # a reader does not wait
    job.kill()
    job.join()
    model.save(shared_folder)
    assert sorted(shared_folder.iterdir()) == before


def test_threads_keep_each_others_updates(served, folder, feed):
    day = feed.iloc[FIRST : FIRST + 60, :3]
    jobs = [threading.Thread(target=lambda site=site: served.update(day[[site]]).save(folder)) for site in day]
    [job.start() for job in jobs]
    [job.join() for job in jobs]
    for model in (served, Forecaster.load(folder)):
        assert remembered(model).loc[day.index, day.columns].equals(day)


def test_a_save_keeps_what_another_writer_saved_since_the_load(folder, feed):
    day, (one, other, both) = feed.iloc[FIRST : FIRST + 60, :3], [Forecaster.load(folder) for _ in range(3)]
    one.update(day[["sim_1"]]).save(folder)
    other.update(day[["sim_2", "sim_3"]]).save(folder)
    expected = both.update(day).predict(day)[["forecast", "upper"]]
    for model in (other, Forecaster.load(folder)):
        np.testing.assert_allclose(model.predict(day)[["forecast", "upper"]], expected)


def test_a_change_that_cannot_be_merged_is_refused(shared_folder, feed):
    one, other = Forecaster.load(shared_folder), Forecaster.load(shared_folder)
    one.update(feed.iloc[FIRST : FIRST + 5]).save(shared_folder)
    with pytest.raises(InputError, match="has been changed since this one was loaded"):
        other.add_sites(feed.iloc[FIRST - 1440 : FIRST], progress=False).save(shared_folder)
    assert Forecaster.load(shared_folder).test_start_ == one.test_start_


@pytest.mark.parametrize("given", [slice(0), slice(-5, None)], ids=["nothing", "only known rows"])
def test_an_idle_writer_undoes_no_update_and_no_correction(folder, feed, given):
    idle, rows = Forecaster.load(folder), feed.iloc[FIRST - 5 : FIRST + 5, :3] + 1
    Forecaster.load(folder).update(rows).save(folder)
    if len(known := feed.iloc[:FIRST].iloc[given]):
        idle.update(known)
    idle.save(folder)
    for model in (idle, Forecaster.load(folder)):
        assert remembered(model).loc[rows.index, rows.columns].equals(rows)


def test_an_idle_writer_keeps_a_retrained_model_behind_a_link(trained, shared_folder, tmp_path):
    (link := tmp_path / "current").symlink_to(trained("joint"))
    idle, retrained = Forecaster.load(link), Forecaster.load(shared_folder).settings
    assert idle.settings != retrained
    link.unlink()
    link.symlink_to(shared_folder)
    idle.save(link)
    assert Forecaster.load(link).settings == retrained


def test_updates_to_a_second_folder_are_kept_too(folder, feed, tmp_path):
    (model := Forecaster.load(folder)).save(copy := tmp_path / "copy")
    later = Forecaster.load(copy).update(feed.iloc[FIRST : FIRST + 5])
    later.save(copy)
    model.save(copy)
    assert Forecaster.load(copy).test_start_ == later.test_start_


@pytest.mark.skipif(os.name == "nt", reason="Windows has other permissions")
def test_a_save_keeps_the_files_permissions(folder, feed):
    modes = {".json": 0o640, ".safetensors": 0o600}
    for file in folder.iterdir():
        file.chmod(modes[file.suffix])
    Forecaster.load(folder).update(feed.iloc[FIRST : FIRST + 5]).save(folder)
    assert {file.suffix: file.stat().st_mode & 0o777 for file in folder.iterdir()} == modes


def test_writers_take_turns_on_a_file_system_without_locks(tmp_path, monkeypatch):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def add_one():
        with locked(tmp_path):
            before = counts[-1]
            time.sleep(0.02)
            counts.append(before + 1)

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", missing)
    counts, jobs = [0], [threading.Thread(target=add_one) for _ in range(4)]
    [job.start() for job in jobs]
    [job.join() for job in jobs]
    assert counts == [0, 1, 2, 3, 4]
    assert not list(tmp_path.iterdir())
