"""Runs each measurement in a process of its own, and remembers its result."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
_START_AND_END = 15.0  # seconds that a process gets beyond the limit of its work

Record = dict[str, Any]


@dataclass(frozen=True)
class Protocol:
    """The defaults take over an hour on two cores."""

    limit: float = 40.0  # seconds, for a run that is held to a target
    memory: float = 4.0  # GiB of address space, for every run
    seeds: int = 5
    paper_seeds: int = 10
    baseline_seeds: int = 2
    baseline_limit: float = 4.0  # seconds, for the slow methods and for oracles out of their element
    grid_limit: float = 3.0
    yardsticks: tuple[str, ...] = ("highs-simplex",)
    locations: str | None = None
    smps: str | None = None
    field: str | None = None
    brazil: str | None = None
    field_seeds: int = 1
    peer_limit: float = 15.0
    release: str | None = None


FULL = {
    "limit": 1200.0,
    "baseline_seeds": 10,
    "baseline_limit": 1200.0,
    "grid_limit": 180.0,
    "peer_limit": 600.0,
    "yardsticks": ("highs-simplex", "highs-ipm", "glop", "clp"),
}


class NotMeasured(Exception):
    """A section that was not selected lacks a result."""


class Bench:
    def __init__(self, folder: Path, protocol: Protocol) -> None:
        self.protocol = protocol
        self.measuring = self.afresh = False
        self.kept_tasks: set[str] = set()  # not measured again even when afresh
        self.versions: set[str] = set()  # of the code behind the records that were used
        self.failures: set[str] = set()  # likewise, their unexpected errors
        self._journal = folder / "runs.jsonl"
        self._records: dict[str, Record] = {}
        self._new: set[str] = set()
        self._primed = False
        if self._journal.exists():
            for line in self._journal.read_text(encoding="utf-8").splitlines():
                with suppress(ValueError):  # the line that an interruption cut short
                    key, record = json.loads(line)
                    self._records[key] = record

    def run(self, task: str, seconds: float, **arguments: Any) -> Record:
        """The result of a function that should end within `seconds`. A failure has an "error".

        The function is in `tasks`, or is named with its module. A run that crashed is tried again the next
        time the benchmark is started.
        """
        key = json.dumps([task, seconds, self.protocol.memory, arguments], sort_keys=True)
        stale = self.afresh and key not in self._new and task not in self.kept_tasks
        stale |= key not in self._new and self._records.get(key, {}).get("crashed", False)
        if self.measuring and (stale or key not in self._records):
            if not self._primed:
                self._primed = True
                self._measure("prime", 300, {})
            start = time.perf_counter()
            record = self._records[key] = {**self._measure(task, seconds, arguments), "version": _version()}
            self._new.add(key)
            with self._journal.open("a", encoding="utf-8") as stream:
                stream.write("\n" + json.dumps([key, record]))
            outcome = record.get("error") or record.get("status", "")
            print(f"{time.perf_counter() - start:6.1f} s  {task} {arguments} {outcome}", file=sys.stderr)
        if key not in self._records:
            raise NotMeasured
        self.versions.add(self._records[key]["version"])
        if self._records[key].get("crashed"):
            self.failures.add(self._records[key]["error"])
        return self._records[key]

    def solve(self, instance: Record, time_limit: float, **options: Any) -> Record:
        return self.run("solve", time_limit, instance=instance, time_limit=time_limit, **options)

    def _measure(self, task: str, seconds: float, arguments: Record) -> Record:
        request = json.dumps([task, self.protocol.memory, arguments])
        command = [sys.executable, "-m", "benchmarks.tasks", request]
        pipe = subprocess.PIPE
        with subprocess.Popen(
            command, cwd=ROOT, stdout=pipe, stderr=pipe, text=True, start_new_session=True
        ) as child:
            try:
                output, errors = child.communicate(timeout=1.1 * seconds + _START_AND_END)
            except subprocess.TimeoutExpired:
                return {"error": "stopped at the time limit"}
            finally:
                if child.returncode is None:
                    os.killpg(child.pid, signal.SIGKILL)
        printed = [line for line in output.splitlines() if line.startswith('{"')]
        if child.returncode == -signal.SIGALRM:  # a peer's own end
            return json.loads(printed[-1]) if printed else {}
        if child.returncode:
            lines = errors.strip().splitlines() or [f"exit code {child.returncode}"]
            return {"error": lines[-1].replace(f"{ROOT}{os.sep}", ""), "crashed": task != "peer"}
        return json.loads(printed[-1])


def _version() -> str:
    """The last commit that touched the measured code."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "dro_spec", "backends"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.strip()

    try:
        return git("log", "-1", "--format=%h") + " with changes" * bool(git("status", "--porcelain"))
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
