"""Solves and studies on real Dask clusters, which these tests start on the loopback address."""

import logging
import os
import socket
import time
from functools import partial

import pytest

from benchmarks import families
from dro_spec import InputError, SolverError, solve
from dro_spec.core.deadline import Deadline
from dro_spec.driver.cluster.connection import connected
from dro_spec.driver.cluster.tasks import on_cluster
from dro_spec.driver.cluster.workers import Workers
from dro_spec.studies.sweep import sweep
from dro_spec.studies.tuning import tune
from tests.studies.stocking import costs, newsvendor

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

DEMAND = [20, 30, 40]
ROOMS = list(range(0, 40, 4))
OBJECTIVES = [costs(room, DEMAND).mean() for room in ROOMS]


@pytest.fixture(scope="module")
def cluster():
    settings = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 1}
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=settings,
        silence_logs=logging.CRITICAL,
    ) as started:
        yield started


def test_a_local_cluster_gives_the_rows_and_listens_on_loopback_only(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demand.csv").write_text("demand\n20\n30\n40\n")
    problem = {**newsvendor(DEMAND), "ambiguity": {"kind": "empirical", "samples": "demand.csv"}}
    before, listening = set(psutil.Process().children(recursive=True)), set()

    def look(*_):
        for process in {psutil.Process(), *psutil.Process().children(recursive=True)} - before:
            listening.update(each.laddr.ip for each in process.net_connections() if each.status == "LISTEN")

    outcome = sweep(problem, {"parameters.room": [*ROOMS, -1]}, workers=1, progress=look)
    assert [row.result.objective for row in outcome.rows[:-1]] == pytest.approx(OBJECTIVES)
    assert outcome.rows[-1].result.status == "infeasible"
    assert listening == {"127.0.0.1"}


def test_tuning_on_a_cluster_equals_tuning_here(cluster):
    study = partial(tune, newsvendor([12, 20, 27, 33, 45, 70]), radii=[0, 4], folds=3)
    assert study(scheduler=cluster.scheduler_address).to_dict() == study().to_dict()


def test_a_worker_lost_midway_loses_no_row(cluster, tmp_path):
    lost = []

    def lose_a_busy_worker(done, _):
        if not lost and done >= 2:
            busiest = max(cluster.scheduler.workers.values(), key=lambda state: len(state.processing))
            (nanny,) = (each for each in cluster.workers.values() if each.worker_address == busiest.address)
            psutil.Process(nanny.pid).kill()
            lost.append(busiest.address)

    study = partial(sweep, newsvendor(DEMAND), {"parameters.room": ROOMS}, journal=tmp_path / "journal")
    outcome = study(scheduler=cluster.scheduler_address, progress=lose_a_busy_worker)
    assert lost and [row.result.objective for row in outcome.rows] == pytest.approx(OBJECTIVES)
    assert all(row.resumed for row in study().rows)


class Fatal:
    """Ends the worker that unpacks it, as a solver's crash would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_task_that_kills_its_workers_costs_its_own_row_only(cluster):
    tasks = enumerate([bool, Fatal(), bool, bool, bool])
    arrived = dict(on_cluster(lambda: next(tasks, None), Deadline(120), None, cluster.scheduler_address))
    assert isinstance(arrived.pop(1), SolverError)
    assert arrived == dict.fromkeys([0, 2, 3, 4], True)


@pytest.fixture
def silent_address():
    """A port that the test holds, and where nothing listens."""
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{ours.getsockname()[1]}"


def test_a_scheduler_that_does_not_answer_is_named(silent_address):
    with pytest.raises(InputError, match=silent_address):
        sweep(newsvendor(DEMAND), {"parameters.room": [1]}, scheduler=silent_address, time_limit=0.5)


@pytest.fixture
def small_groups(monkeypatch):
    monkeypatch.setattr("dro_spec.methods.epg.vertices.separator.BOUNDS", [])
    monkeypatch.setattr("dro_spec.core.tuning.kernels.SAMPLE_GROUP_WORK", 1e-3)


def held(cluster):
    """The kinds of state that each worker keeps."""

    def kinds():
        from dro_spec.driver.cluster.workers import _held

        return [type(state).__name__ for _, states in _held.values() for state in states.values()]

    with distributed.Client(cluster, set_as_default=False) as client:
        return list(client.run(kinds, on_error="ignore").values())


@pytest.mark.usefixtures("small_groups")
def test_workers_keep_the_samples_solves_and_proofs_until_the_end(cluster):
    cluster.wait_for_workers(2, timeout=120)
    document, seen = families.appointments(12, 1, samples=24), []

    def look(state):
        if state.oracle == "network" and not state.doing and not seen:
            seen.extend(held(cluster))

    result = solve(document, no_policy=True, scheduler=cluster.scheduler_address, progress=look)
    assert result.objective == pytest.approx(solve(document, no_policy=True).objective, rel=2e-6)
    assert [set(kinds) for kinds in seen] == [{"PointSolver", "_Worker"}] * 2
    assert held(cluster) == [[], []]


@pytest.mark.usefixtures("small_groups")
@pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")
def test_a_solve_outlives_the_loss_of_every_worker(cluster):
    document, lost = families.appointments(12, 2, samples=24), []

    def lose_them(state):
        if state.number == 3 and not lost:
            lost.extend(psutil.Process(nanny.pid).kill() for nanny in cluster.workers.values() if nanny.pid)

    result = solve(document, no_policy=True, scheduler=cluster.scheduler_address, progress=lose_them)
    assert lost and result.objective == pytest.approx(solve(document, no_policy=True).objective, rel=2e-6)
    # Dask does not always replace a killed worker, and the other tests need two.
    cluster.scale(0)
    wait_until(lambda: not cluster.scheduler.workers and not cluster.workers)
    cluster.scale(2)


def test_work_sent_just_as_the_last_worker_leaves_goes_to_the_next(cluster, monkeypatch):
    cluster.wait_for_workers(2, timeout=120)
    with distributed.Client(cluster, set_as_default=False) as client:
        submit = client.submit

        def submit_to_nobody(*arguments, **options):
            monkeypatch.undo()
            cluster.scale(0)
            wait_until(lambda: not cluster.scheduler.workers and not cluster.workers)
            future = submit(*arguments, **options)
            wait_until(lambda: cluster.scheduler.unrunnable)
            cluster.scale(2)
            cluster.wait_for_workers(2, timeout=120)
            return future

        monkeypatch.setattr(client, "submit", submit_to_nobody)
        (worker,) = Workers(client).run([("state", os.getpid, the_state)], Deadline(30))
        assert worker in {nanny.pid for nanny in cluster.workers.values()}


def the_state(state, _):
    return state


def wait_until(condition):
    deadline = Deadline(30)
    while not condition():
        deadline.check()
        time.sleep(0.02)


def test_a_solve_takes_workers_or_a_scheduler(silent_address):
    with pytest.raises(InputError, match="not both"):
        solve(newsvendor(DEMAND), workers=1, scheduler=silent_address)


def test_a_local_cluster_asks_for_credentials():
    with connected(1, None, Deadline()) as client:
        assert client.scheduler.address.startswith("tls://") and client.security.require_encryption
