"""Splits and replications in several processes, and on a Dask cluster that these tests start on this machine."""

import os
import socket
import warnings
from concurrent.futures import ThreadPoolExecutor
from time import monotonic, sleep

import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import FORMULA

import analysis
from analysis.paper.simulation import simulation_study
from analysis.studies.parallel import run_tasks, start_ahead


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def finished(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def data_arrivals(dask_worker):
    events = [event[:3] for event in dask_worker.state.log]
    return sum(str(event[0]).startswith("subcal-data") and event[1] == "put-in-memory" for event in events)


def test_the_table_is_the_serial_one_and_the_data_travels_once(client, learning):
    before = client.run(data_arrivals)
    remote = analysis.split_study(learning, FORMULA, 40, scheduler=client.scheduler.address)
    pd.testing.assert_frame_equal(remote, analysis.split_study(learning, FORMULA, 40, n_jobs=1), check_exact=True)
    assert max(count - before[worker] for worker, count in client.run(data_arrivals).items()) == 1


def test_replications(client):
    remote, serial = (
        simulation_study([analysis.Scenario()], 4, 300, **where).replications
        for where in ({"scheduler": client.scheduler.address}, {"n_jobs": 1})
    )
    pd.testing.assert_frame_equal(remote, serial, check_exact=True)


def test_a_worker_dies_part_way(client, learning):
    processes, before = client.run(os.getpid), finished(client)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(analysis.split_study, learning, FORMULA, 200, scheduler=client.scheduler.address)
        deadline = monotonic() + 120
        while not (busy := [worker for worker, count in finished(client).items() if count > before[worker] + 2]):
            assert monotonic() < deadline
            sleep(0.02)
        assert not running.done()
        os.kill(processes[busy[0]], 9)
        remote = running.result(timeout=300)
    pd.testing.assert_frame_equal(remote, analysis.split_study(learning, FORMULA, 200, n_jobs=1), check_exact=True)


def test_no_scheduler_answers(learning):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(analysis.InputError, match="No Dask scheduler answers"):
            analysis.split_study(learning, FORMULA, 2, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_cluster_with_one_thread(learning):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, processes=False, protocol="tcp") as cluster:
        remote = analysis.split_study(learning, FORMULA, 3, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(remote, analysis.split_study(learning, FORMULA, 3, n_jobs=1), check_exact=True)


# As in a notebook, these are defined in __main__, which no worker can import.
OWN_LEARNER = """
import threading
import numpy as np

class Constant:
    def __init__(self, risk):
        self.risk = risk

    def predict_incidence(self, patients, times):
        return np.outer(np.linspace(0.5, 1.5, len(patients)), self.risk * np.asarray(times) / patients.horizon)

def learner(cohort):
    return Constant(cohort.events / len(cohort))

lock = threading.Lock()

def locked(cohort):
    with lock:
        return learner(cohort)
"""


def defined_in_a_notebook():
    notebook = {"__name__": "__main__"}
    exec(OWN_LEARNER, notebook)
    return notebook["learner"], notebook["locked"]


def test_a_learner_from_a_notebook_travels_to_the_cluster_or_says_why_not(client, learning):
    learner, locked = defined_in_a_notebook()
    serial = analysis.split_study(learning, learner, 4, times=[5], n_jobs=1)
    assert (serial["failure"] == "").all()
    where = {"times": [5], "scheduler": client.scheduler.address}
    pd.testing.assert_frame_equal(analysis.split_study(learning, learner, 4, **where), serial)
    with pytest.raises(analysis.InputError, match=r"cannot be sent to the cluster.*lock"):
        analysis.split_study(learning, locked, 4, **where)


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)


def test_a_learner_from_a_notebook_runs_with_any_n_jobs(two_cores, learning):
    learner, locked = defined_in_a_notebook()
    serial = analysis.split_study(learning, learner, 4, times=[5], n_jobs=1)
    with warnings.catch_warnings(action="error", category=analysis.SubcalWarning):
        pd.testing.assert_frame_equal(analysis.split_study(learning, learner, 4, times=[5], n_jobs=2), serial)
    with pytest.warns(analysis.SubcalWarning, match=r"cannot be copied.*lock"):
        pd.testing.assert_frame_equal(analysis.split_study(learning, locked, 4, times=[5], n_jobs=2), serial)


def run_on_two(work, shared=None):
    return run_tasks(work, shared, range(60), "", 2, None, False)


def test_two_processes_share_the_tasks_and_keep_their_order(two_cores):
    tasks, processes = zip(*run_on_two(lambda _, task: sleep(0.005) or (task, os.getpid())), strict=True)
    assert tasks == tuple(range(60))
    assert len(set(processes)) == 2
    assert start_ahead(os.getpid, 2)() in set(processes) - {os.getpid()}
    assert start_ahead(os.getpid, 1)() == os.getpid()


def test_work_that_a_worker_cannot_unpack_is_done_here(two_cores):
    class NeedsAnAbsentModule:
        def __reduce__(self):
            return __import__, ("absent_from_the_workers",)

    with pytest.warns(analysis.SubcalWarning, match="absent_from_the_workers"):
        assert run_on_two(lambda _, task: sleep(0.005) or task, NeedsAnAbsentModule()) == list(range(60))


def test_a_worker_that_dies_gets_a_message_and_is_replaced(two_cores):
    with pytest.raises(analysis.InputError, match="A worker process died"):
        run_on_two(lambda home, _: sleep(0.005) if os.getpid() == home else os._exit(1), os.getpid())
    with pytest.raises(ZeroDivisionError):
        run_on_two(lambda home, _: sleep(0.005) or 1 / (os.getpid() == home), os.getpid())
