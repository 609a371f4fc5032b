import pytest

from benchmarks import speed
from benchmarks.harness import Bench, NotMeasured, Protocol
from benchmarks.instances import case
from benchmarks.pages import SECTIONS, render


def bench_with(folder, measure, **protocol):
    bench = Bench(folder, Protocol(**protocol))
    bench.measuring, bench._measure = True, measure
    return bench


def test_a_run_is_a_process_whose_failure_is_a_result(tmp_path):
    bench = Bench(tmp_path, Protocol(memory=64))
    bench.measuring = bench._primed = True
    record = bench.solve(case("four_pieces"), 20, policy=True)
    assert (record["objective"], record["pieces"]) == (pytest.approx(1.5), 4)
    assert 0 < record["to 0.05"] <= record["to 0.0001"] <= record["solve"] and record["peak"] > 10
    assert "absent" in bench.run("absent", 20)["error"]


def test_an_interrupted_benchmark_resumes(tmp_path):
    bench_with(tmp_path, lambda *_: {"seconds": 1}).run("first", 5)
    with open(tmp_path / "runs.jsonl", "a") as journal:
        journal.write('\n["half a li')
    resumed = bench_with(tmp_path, lambda *_: {"seconds": 2})
    assert [resumed.run(task, 5)["seconds"] for task in ("first", "second")] == [1, 2]
    reader = Bench(tmp_path, Protocol())
    assert reader.run("second", 5)["seconds"] == 2
    with pytest.raises(NotMeasured):
        reader.run("second", 6)


def test_a_crash_is_reported_and_tried_again(tmp_path):
    crashing = bench_with(tmp_path, lambda *_: {"error": "MemoryError", "crashed": True})
    SECTIONS["startup"](crashing)
    assert "Some runs failed" in " ".join(render(crashing, "a machine")["benchmarks.md"].split())
    assert bench_with(tmp_path, lambda *_: {"numpy": 1}).run("start_up", 60)["numpy"] == 1


@pytest.mark.parametrize(
    ("slowest", "outcome"),
    [({}, "met (2 of 2)"), ({"solve": 81}, "**missed** (1"), ({"status": "limit"}, "**not shown** (1")],
)
def test_one_slow_seed_decides_a_target(tmp_path, slowest, outcome):
    def measure(task, _, arguments):
        record = {"seconds": 20, "status": "optimal", "objective": 1, "solve": 1, "policy": 0, "peak": 100}
        return record | (slowest if "family" in arguments.get("instance", {}) else {})

    table = speed.targets(bench_with(tmp_path, measure, seeds=1))[1]
    rows = {line.split(" | ")[0]: line for line in table.splitlines()}
    assert outcome in rows["| `relief_20`"]
    assert "**no**" in rows["| `relief_16`"]  # an objective of 1 is not its optimum


def test_pages_claim_nothing_when_every_run_fails(tmp_path):
    bench = bench_with(tmp_path, lambda *_: {"error": "out of memory"}, seeds=1, paper_seeds=1)
    assert all("Not measured" in page for page in render(bench, "a machine").values())
    bench.measuring = True
    for name in SECTIONS.keys() - {"smps"}:
        SECTIONS[name](bench)
    page = render(bench, "a machine")["benchmarks.md"]
    assert "**missed**" in page and "| met" not in page and ": met" not in page
