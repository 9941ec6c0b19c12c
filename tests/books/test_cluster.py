"""A real Dask cluster of this test's own, on loopback, gives the bits of one machine."""

import socket
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest
from sample_books import command, random_book

import fracbarrier as fb
from fracbarrier._books import cluster, sharing
from fracbarrier._books.loading import load_book, open_book
from fracbarrier._books.results import result_frame
from fracbarrier._books.running import priced_chunks
from fracbarrier._files import limits
from fracbarrier._pricing.routing import costs_of
from fracbarrier._risk.job import Job

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def scheduler():
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as local:
        yield local


@pytest.fixture(scope="module")
def workers(scheduler):
    line = [sys.executable, "-m", "dask", "worker", scheduler.scheduler_address, "--host", "127.0.0.1"]
    line += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    started = [subprocess.Popen([*line, "--name", f"w{k}"], stderr=subprocess.DEVNULL) for k in range(2)]
    try:
        with distributed.Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield started
    finally:
        for worker in started:
            worker.kill()
            worker.wait()


def test_tasks_are_balanced_by_cost_and_hold_each_row_once():
    book = load_book(random_book(20_000))
    tasks = list(sharing.tasks_of(book.batches, threads=2))
    costs = [sum(costs_of(part.trades).sum() for part in task) for task in tasks]
    sizes = [sum(part.rows.size for part in task) for task in tasks]
    assert len(tasks) >= 8
    assert max(costs) < 1.1 * min(costs[:-1])
    assert max(sizes) > 5 * min(sizes[:-1])
    assert np.sort(np.concatenate([part.rows for task in tasks for part in task])).tolist() == list(
        range(20_000)
    )


def test_absent_scheduler_is_a_clear_refusal(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # bound but not listening, so nothing else can have this port
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(fb.InputError, match="no scheduler answers"):
            fb.price_book(random_book(3), scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_cluster_without_workers_is_a_clear_refusal(monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.1)
    with (
        distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
        ) as empty,
        pytest.raises(fb.InputError, match="no workers"),
    ):
        fb.price_book(random_book(3), scheduler=empty.scheduler_address)


def test_worker_of_another_version_refuses():
    with pytest.raises(fb.InputError, match="Install the same one"):
        cluster.price_task([], Job(), "0.0.0")


def test_same_bits_as_one_machine(scheduler, workers, tmp_path, capsys):
    random_book(1500).write_csv(tmp_path / "book.csv")
    alone = command(capsys, tmp_path / "book.csv", "--greeks")
    assert (
        command(capsys, tmp_path / "book.csv", "--greeks", "--scheduler", scheduler.scheduler_address)[:2]
        == alone[:2]
    )


def test_worker_killed_mid_run(scheduler, workers, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_CELLS", 12 * 4000)
    book, state, killed = random_book(40_000, seed=1), scheduler.scheduler, []

    def kill_a_busy_worker(rows):
        deadline = time.monotonic() + 0.05
        while not killed and time.monotonic() < deadline:
            for worker in list(state.workers.values()):
                if worker.processing and not killed:
                    killed.append(workers[int(worker.name[1])])
                    killed[0].kill()

    parts = priced_chunks(open_book(book), Job(), kill_a_busy_worker, scheduler.scheduler_address)
    result = pl.concat([result_frame(*part) for part in parts])
    assert (killed[0].wait(), len(state.workers)) == (-9, 1)
    assert result.equals(fb.price_book(book))
