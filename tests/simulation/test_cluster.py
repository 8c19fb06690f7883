"""A real Dask scheduler and two worker processes, all on the loopback interface."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from regfrt.errors import RefusedError
from regfrt.progress import Progress
from regfrt.simulation import simulate, workers

distributed = pytest.importorskip("distributed", reason="needs the extra `dask`")

ROOT = Path(__file__).resolve().parents[2]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
TABLE = "operating_characteristics.csv"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A client that watches the cluster, and the worker processes by name."""
    folder = tmp_path_factory.mktemp("cluster")
    file, settings = str(folder / "scheduler.json"), {"PYTHONPATH": str(ROOT)}
    settings["DASK_TEMPORARY_DIRECTORY"] = str(folder)
    with ExitStack() as stack:

        def start(kind, *options):
            command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *options]
            command += ["--scheduler-file", file]
            process = stack.enter_context(subprocess.Popen(command, env=os.environ | settings))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        processes = {
            name: start("worker", "--no-nanny", "--nthreads", "1", "--name", name) for name in "ab"
        }
        client = distributed.Client(scheduler_file=file, timeout=120, set_as_default=False)
        stack.enter_context(client).wait_for_workers(2, timeout=120)
        yield client, processes


class Killing(Progress):
    """Kills a worker that has work in hand, once the first chunk is back."""

    def __init__(self, client, processes):
        self.client, self.processes, self.killed = client, processes, None

    @contextmanager
    def task(self, label, total):
        yield self.advance

    def advance(self, steps):
        busy = [address for address, tasks in self.client.processing().items() if tasks]
        if busy and not self.killed:
            self.killed = self.client.scheduler_info()["workers"][busy[0]]["name"]
            self.processes[self.killed].kill()


def test_a_cluster_that_loses_a_worker_gives_the_local_table(cluster, tmp_path, scenario, written):
    path = written(tmp_path / "plan.yaml", scenario(grid={"effect": [0, 0.5, 1]}, replicates=100))
    local = simulate(path, tmp_path / "local", jobs=1, report=False)
    address, killing = cluster[0].scheduler.address, Killing(*cluster)
    remote = simulate(path, tmp_path / "remote", scheduler=address, report=False, progress=killing)
    assert killing.killed
    assert len(cluster[0].nthreads()) == 1
    assert (remote.folder / TABLE).read_bytes() == (local.folder / TABLE).read_bytes()


def test_workers_with_other_code_are_refused(cluster, tmp_path, scenario, written, monkeypatch):
    monkeypatch.setattr(workers, "_source", lambda: "another release")
    path = written(tmp_path / "plan.yaml", scenario())
    with pytest.raises(RefusedError, match="runs other regfrt code"):
        simulate(path, tmp_path / "out", scheduler=cluster[0].scheduler.address, report=False)
    assert not (tmp_path / "out").exists()


def test_an_absent_scheduler_is_named(tmp_path, scenario, written, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    path = written(tmp_path / "plan.yaml", scenario())
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(RefusedError, match=f"Cannot reach a Dask scheduler at {address}"):
            simulate(path, tmp_path / "out", scheduler=address, report=False)


def test_without_dask_the_extra_is_named(tmp_path, scenario, written, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    path = written(tmp_path / "plan.yaml", scenario())
    with pytest.raises(RefusedError, match=r"regfrt\[dask\]"):
        simulate(path, tmp_path / "out", scheduler="unused", report=False)
