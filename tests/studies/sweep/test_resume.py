"""A sweep loses nothing, and its summary does not depend on how it was run."""

import errno
import gc
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import sweep_schemes as own
from filelock import FileLock

import wpcn_torch as wpcn
from wpcn_torch.studies.sweep import cluster

SIZES = {"ps_antennas": 3, "ap_antennas": 3, "eve_antennas": 1}
SMALL = wpcn.Scenario(**SIZES)
PAPER = wpcn.Scenario(preset="paper", **SIZES)
STORED = Path(__file__).parents[1] / "stored-sweep-v1"
ARGUMENTS = [
    *("sweep", "--vary", "rate_req=2,9", "--scheme", f"optimal,{own.__file__}:mortal", "--count", "60", "--no-plot"),
    *(f"--set={key}={value}" for key, value in SIZES.items()),
]


def run(out, **changes):
    options = {"scenario": SMALL, "vary": {"rate_req": [2, 9]}, "schemes": ["optimal", own.mortal], "count": 60}
    return wpcn.sweep(out=out, plot=False, **options | changes)


def summary(folder):
    return (folder / "summary.csv").read_bytes()


def chunks(folder):
    """Each chunk's identity, which changes when it is written again."""
    return {(path.name, path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("chunks/point*.npz")}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    run(folder)
    return folder


@pytest.fixture
def finished(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "finished")


def test_a_kill(reference, tmp_path, run_cli):
    command = [sys.executable, "-m", "wpcn_torch", *ARGUMENTS, "--out", tmp_path]
    assert subprocess.run(command, env=os.environ | {"DIE_AT_CALL": "8"}).returncode == -signal.SIGKILL
    saved = chunks(tmp_path)
    assert 0 < len(saved) < 6
    (tmp_path / "chunks/.partial-0.npz").write_bytes(b"PK")  # what a kill in the middle of a write leaves
    assert run_cli(*ARGUMENTS, "--out", tmp_path).status == 0
    assert saved < chunks(tmp_path)
    assert len(list((tmp_path / "chunks").iterdir())) == 6
    assert summary(tmp_path) == summary(reference)


def test_a_full_disk(reference, tmp_path, run_cli, monkeypatch):
    def fsync(_):
        if len(chunks(tmp_path)) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        stopped = run_cli(*ARGUMENTS, "--workers", 2, "--out", tmp_path)
    assert (stopped.status, stopped.err.count("\n")) == (2, 1)
    assert "No space left" in stopped.err
    assert len(list((tmp_path / "chunks").iterdir())) == len(saved := chunks(tmp_path)) == 3
    run(tmp_path)
    assert saved < chunks(tmp_path)
    assert summary(tmp_path) == summary(reference)


def test_a_larger_count_solves_only_the_new_draws_and_a_smaller_none(reference, tmp_path):
    run(tmp_path, count=31)
    short = summary(tmp_path)
    own.CALLS.clear()
    run(tmp_path)
    assert own.CALLS[-4:] == [19, 19, 10, 10]
    assert 25 not in own.CALLS
    assert summary(tmp_path) == summary(reference)
    saved = chunks(tmp_path)
    run(tmp_path, count=31)
    assert (summary(tmp_path), chunks(tmp_path)) == (short, saved)


@pytest.mark.parametrize("fault", ["cut short", "misplaced"])
def test_a_bad_chunk_is_solved_again(reference, finished, fault):
    first, second, *_ = sorted(finished.glob("chunks/*.npz"))
    first.write_bytes(first.read_bytes()[:999] if fault == "cut short" else second.read_bytes())
    with pytest.warns(wpcn.InputWarning, match=first.name):
        run(finished)
    assert summary(finished) == summary(reference)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, "seed was 0, not 1"),
        ({"scenario": SMALL.replace(k3=2)}, "k3 was 0, not 2"),
        ({"vary": {"rate_req": [2, 4]}}, r"varied was rate_req = \[2,9\]"),
        ({"methods": "exact"}, "curves was fast/optimal, own/mortal"),
        ({"channels": SMALL.sample(60)}, "other channels"),
        ({"schemes": {"optimal": "optimal", "mortal": own.optimum}}, "mortal has changed"),
    ],
)
def test_other_settings_are_refused(finished, changes, message):
    before = contents(finished)
    with pytest.raises(wpcn.InputError, match=message):
        run(finished, **changes)
    assert contents(finished) == before


def test_another_grid_or_network_is_refused(tmp_path):
    options = {"out": tmp_path / "run", "methods": ["grid", "predict"], "grid_points": 3, "count": 1, "plot": False}
    wpcn.sweep(SMALL, **options)
    with pytest.raises(wpcn.InputError, match=r"grid and zoom was \[3, 0\]"):
        wpcn.sweep(SMALL, **options | {"zoom": 1})
    manifest = json.loads((tmp_path / "run/sweep.json").read_text())
    manifest["settings"]["checkpoint_hash"] = manifest["settings"]["checkpoint_hash"][::-1]
    (tmp_path / "run/sweep.json").write_text(json.dumps(manifest))
    with pytest.raises(wpcn.InputError, match="the checkpoint was"):
        wpcn.sweep(SMALL, **options)


def test_a_scheme_whose_source_hides_its_change_is_refused_and_a_random_one_is_not(tmp_path):
    def scaled(channels, scenario, gain):
        design = own.optimum(channels, scenario)
        return own.changed(design, w=design.w * gain())

    run(tmp_path / "fixed", schemes=partial(scaled, gain=lambda: 1.0), count=1)
    with pytest.raises(wpcn.InputError, match="scaled has changed"):
        run(tmp_path / "fixed", schemes=partial(scaled, gain=lambda: 1.1), count=1)
    random = partial(scaled, gain=np.random.default_rng(0).random)
    assert [run(tmp_path / "random", schemes=random, count=count)[0]["draws"] for count in (1, 2)] == [1, 2]


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (None, "other results"),
        ("{", "damaged"),
        ("{}", "does not describe a sweep"),
        (json.dumps({"format": "wpcn-sweep", "format_version": 3}), "Upgrade"),
    ],
)
def test_a_folder_that_is_not_understood_is_left_alone(finished, manifest, message):
    (finished / "sweep.json").unlink()
    if manifest:
        (finished / "sweep.json").write_text(manifest)
    before = contents(finished)
    with pytest.raises(wpcn.InputError, match=message):
        run(finished)
    assert contents(finished) == before


def test_a_folder_in_use_is_refused(finished):
    with FileLock(finished / ".lock"), pytest.raises(wpcn.InputError, match="Another sweep"):
        run(finished)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_without_locks_is_used_with_a_warning(reference, finished, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    (finished / "summary.csv").unlink()
    with pytest.warns(wpcn.InputWarning, match="finished cannot be locked"):
        run(finished)
    assert summary(finished) == summary(reference)


def test_the_shipped_network_by_name_is_the_default(reference, finished):
    run(finished, checkpoint="shipped")
    assert summary(finished) == summary(reference)


def test_version_1_still_opens_and_extends(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    saved, options = chunks(folder), {"vary": {"rate_req": [2, [1, 3]]}, "schemes": "optimal", "scenario": PAPER}
    rows = run(folder, count=3, **options)
    assert chunks(folder) == saved
    header, *stored = (line.split(",") for line in summary(STORED).decode().splitlines())
    assert set(header) <= set(rows[0])
    assert rows[0]["power_dbm"] == pytest.approx(float(stored[0][header.index("power_dbm")]), abs=1e-12)
    extended, fresh = (run(out, count=4, **options)[1]["power_dbm"] for out in (folder, None))
    assert extended == pytest.approx(fresh, abs=1e-3)


def test_version_2_still_opens_and_extends(tmp_path):
    folder = shutil.copytree(STORED.with_name("stored-sweep-v2"), tmp_path / "stored")
    (line,) = wpcn.plot_sweep(folder, cdf="gain")["cdf-gain"].axes[0].lines
    options = {
        "scenario": SMALL.replace(rate_req=2),
        "vary": {},
        "schemes": "optimal",
        "channels": SMALL.sample(3),
        "compute": {"gain": own.gain},
    }
    (row,) = run(folder, count=3, **options)
    assert line.get_xdata()[1:] == pytest.approx(np.sort(own.gain(SMALL.sample(2), SMALL, "optimal")))
    assert row["power_dbm"] == pytest.approx(run(None, count=3, **options)[0]["power_dbm"], abs=1e-3)


def test_an_old_sweep_whose_isotropic_scheme_had_other_caps_is_not_mixed_with_new_draws(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    (folder / "sweep.json").write_text((folder / "sweep.json").read_text().replace('"optimal"', '"isotropic"'))
    with pytest.raises(wpcn.InputError, match="isotropic's cap was 40"):
        run(folder, scenario=PAPER, vary={"rate_req": [2, [1, 3]]}, schemes="isotropic")


def test_under_mains_the_earlier_default_harvester_does_not_stand_in_the_way(tmp_path):
    options = {"schemes": "optimal", "vary": {}}
    run(tmp_path, scenario=PAPER.replace(mains=True), count=1, **options)
    assert run(tmp_path, scenario=SMALL.replace(mains=True), count=2, **options)[0]["draws"] == 2


def test_given_channels_may_differ_in_their_last_bit(tmp_path):
    channels = SMALL.sample(2)
    run(tmp_path, channels=channels, count=1)
    rounded = wpcn.Channels(**channels.links | {"h": np.nextafter(channels.h.view(float), 1).view(complex)})
    assert run(tmp_path, channels=rounded, count=2)[0]["draws"] == 2


def test_memory_hardly_grows_with_the_count():
    def absent(channels, scenario):
        return wpcn.Design([np.nan, np.nan], channels.h)

    def peak(count):
        gc.collect()
        tracemalloc.start()
        try:
            wpcn.sweep(SMALL, schemes=absent, count=count)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(25)
    # Below about a thousand draws, Python's own free lists are still filling up.
    assert peak(3000) - peak(1000) < 2000 * 100  # keeping the records would take 170 bytes a draw


@pytest.fixture
def dask(tmp_path):
    """Start `dask scheduler` on loopback; the fixture starts workers for it."""
    processes, address_file = [], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(*arguments, **environment):
        command = [sys.executable, "-m", "dask", *arguments, *local]
        environment |= {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        processes.append(subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL))
        return processes[-1]

    def worker(**environment):
        return start("worker", worker.address, "--no-nanny", "--nthreads", "1", **environment)

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(address_file))
        while not (address_file.exists() and address_file.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        worker.address, worker.scheduler = json.loads(address_file.read_text())["address"], processes[0]
        yield worker
        running = [psutil.Process(process.pid) for process in processes if process.poll() is None]
        assert {link.laddr.ip for process in running for link in process.net_connections()} <= {"127.0.0.1"}
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_with_a_dying_worker_and_then_a_dying_scheduler(reference, tmp_path, run_cli, dask, monkeypatch):
    dask()
    doomed = dask(DIE_AT_CALL="1")
    with cluster.connect(dask.address) as client:
        client.wait_for_workers(2, timeout=120)
    assert run_cli(*ARGUMENTS, "--scheduler", dask.address, "--out", tmp_path / "run").status == 0
    assert doomed.wait(timeout=10) == -signal.SIGKILL
    assert summary(tmp_path / "run") == summary(reference)

    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1.0)
    with cluster.connect(dask.address) as client:
        answers = cluster.map_on_cluster(abs, range(-50, 0), client)
        assert next(answers) > 0
        dask.scheduler.kill()
        dask.scheduler.wait()
        with pytest.raises(ConnectionError, match="resumes"):
            list(answers)


def test_a_scheduler_that_does_not_answer(tmp_path, run_cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        stopped = run_cli(*ARGUMENTS, "--scheduler", f"127.0.0.1:{deaf.getsockname()[1]}", "--out", tmp_path / "run")
    assert (stopped.status, stopped.err.count("\n")) == (2, 1)
    assert "Cannot reach" in stopped.err
    assert not (tmp_path / "run").exists()
