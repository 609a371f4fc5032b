"""Runs tasks in child processes, so that a solver that hangs or aborts costs one task and not the run."""

import multiprocessing
import time
from collections import deque
from multiprocessing.connection import wait


class Worker:
    def __init__(self, function):
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(function, theirs), daemon=True)
        self.process.start()
        theirs.close()
        self.task, self.deadline = None, None

    def give(self, task, patience):
        self.task, self.deadline = task, time.monotonic() + patience
        self.connection.send(task)

    def stop(self):
        self.process.kill()
        self.process.join()
        self.connection.close()


def run_all(function, tasks, processes, patience):
    """Yield each task with `function(*task)`, or with a ChildProcessError if its process died or hung."""
    waiting, workers = deque(tasks), []
    try:
        while True:
            while waiting and len(workers) < processes:
                workers.append(Worker(function))
            for worker in workers:
                if waiting and worker.task is None:
                    worker.give(waiting.popleft(), patience)
            busy = [worker for worker in workers if worker.task is not None]
            if not busy:
                return
            ready = wait([worker.connection for worker in busy], timeout=1)
            for worker in busy:
                if worker.connection in ready or time.monotonic() > worker.deadline:
                    task, worker.task, answer = worker.task, None, _collect(worker, patience)
                    if isinstance(answer, ChildProcessError):
                        workers.remove(worker)
                        worker.stop()
                    yield task, answer
    finally:
        for worker in workers:
            worker.stop()


def _collect(worker, patience):
    if not worker.connection.poll():
        return ChildProcessError(f"no answer in {patience:g} s")
    try:
        return worker.connection.recv()
    except (EOFError, ConnectionError):
        worker.process.join(5)
        return ChildProcessError(f"the process ended with code {worker.process.exitcode}")


def _serve(function, connection):
    while True:
        connection.send(function(*connection.recv()))
