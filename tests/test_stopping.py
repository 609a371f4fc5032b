"""Tokens stop work, and an outcome says why it was stopped."""

import threading
from dataclasses import replace

import pytest

from dro_spec import load
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Cancelled, Stopped, Token, current_token, stop_caller, stoppable
from dro_spec.driver.attempts import Options
from dro_spec.driver.solving import solve
from dro_spec.methods.settings import Settings
from dro_spec.model.statement import state
from dro_spec.solvers import load_backend
from dro_spec.solvers.waiting import BackgroundTask, interruptible
from tests.reference import load_case
from tests.scenarios.brute_force import Case

PATIENCE = 20  # seconds after which a test gives up on another thread


class EndlessSolver:
    """Like a solver, it runs until it is told to stop."""

    def __init__(self):
        self.started, self.stopped = threading.Event(), threading.Event()

    def call(self, meanwhile=lambda: None):
        def run():
            self.started.set()
            meanwhile()
            self.stopped.wait(PATIENCE)

        interruptible(run, self.stopped.set)


def test_a_cancelled_token_stops_a_deadline_only_while_it_is_in_force():
    token, deadline = Token(), Deadline()
    with token.in_force():
        deadline.check(1.0)
        token.cancel()
        with pytest.raises(Cancelled):
            deadline.check(1.0)
    deadline.check(1.0)
    assert deadline.work == 2


def test_the_first_reason_stays():
    token = Token()
    token.cancel("interrupt")
    token.cancel("time")
    assert token.reason == "interrupt"


def test_a_block_says_why_it_ended():
    with stoppable() as finished:
        Deadline().check()
    with stoppable() as late:
        Deadline(0).check()
    with stoppable() as pressed:
        raise KeyboardInterrupt
    assert (finished.reason, late.reason, pressed.reason) == (None, "time", "interrupt")
    with pytest.raises(ZeroDivisionError), stoppable():
        raise ZeroDivisionError
    assert current_token.get() is None


def test_cancelling_reaches_inner_blocks_and_not_outer_ones():
    reached = []
    with stoppable() as outer:
        with stoppable() as first:
            first.cancel("proof")
            Deadline().check()
            reached.append("the end of the first block")
        Deadline().check()
        with stoppable() as second:
            outer.cancel("interrupt")
            Deadline().check()
            reached.append("the end of the second block")
        reached.append("the line after it")
        Deadline().check()
        reached.append("the end of the outer block")
    assert reached == ["the line after it"]
    assert (first.reason, second.reason, outer.reason) == ("proof", "cancelled", "interrupt")


@pytest.mark.parametrize("reason", ["time", "interrupt"])
def test_a_solve_within_a_solve_passes_its_reason_on(reason):
    with stoppable() as token:
        stop_caller(reason)
    assert token.reason == reason
    with pytest.raises(KeyboardInterrupt if reason == "interrupt" else Stopped):
        stop_caller(reason)


def test_a_cancelled_token_stops_a_running_solver():
    solver = EndlessSolver()
    with stoppable() as outer, stoppable() as inner:
        solver.call(outer.cancel)
    assert solver.stopped.is_set() and inner.reason == "cancelled"


def test_a_running_solver_is_stopped_once_its_answer_is_not_needed():
    solver = EndlessSolver()
    with stoppable(done=solver.started.is_set) as outer, stoppable():
        solver.call()
    assert solver.stopped.is_set() and outer.reason == "cancelled"


def test_cancelling_a_background_task_stops_its_solver():
    solver = EndlessSolver()
    task = BackgroundTask(solver.call)
    assert solver.started.wait(PATIENCE)
    task.cancel()
    assert solver.stopped.is_set()
    with pytest.raises(Cancelled):
        task.answer()


@pytest.mark.parametrize("reason", [None, "time", "interrupt", "cancelled"])
@pytest.mark.parametrize("way", ["vertices", "rewritten", "scenarios"])
def test_an_outcome_says_what_stopped_it(way, reason):
    problem, settings, caller = load_case("relief_medium"), Settings(load_backend()), Token()
    if way == "rewritten":
        problem = problem.with_overrides({"risk": {"tail": 0.5, "weight": 0.5}})
    elif way == "scenarios":
        problem = load(Case("kl", "abs", True, "certain", 1).document())

    def stop(_):
        if reason == "time":
            settings.deadline.renew(0)
        elif reason == "cancelled":
            caller.cancel()
        elif reason == "interrupt":
            raise KeyboardInterrupt

    statement = state(problem.form, settings.backend)
    with caller.in_force():
        outcome = solve(statement, replace(settings, on_round=stop), Options()).outcome
    assert (outcome.status, outcome.stopped_by) == ("limit" if reason else "optimal", reason)
