import pytest

import dro_spec
from benchmarks import classes, comparison, relief
from benchmarks.harness import Bench, NotMeasured, Protocol
from benchmarks.instances import case, source
from benchmarks.ordinary_problems import ordinary
from benchmarks.pages import SECTIONS, render, scorecard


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
    SECTIONS["evaluation"](crashing)
    assert "A run failed: MemoryError" in scorecard(crashing)
    assert bench_with(tmp_path, lambda *_: {"numpy": 1}).run("evaluation.measure", 180)["numpy"] == 1


@pytest.mark.parametrize(
    ("slow_seeds", "median", "outcome"), [(1, "1 s", "| met"), (2, "gap 2%", "**missed**")]
)
def test_the_median_seed_decides_a_target(tmp_path, slow_seeds, median, outcome):
    def measure(task, _, arguments):
        record = {"seconds": 20, "status": "optimal", "objective": 1, "solve": 1, "policy": 0, "peak": 100}
        slow = arguments.get("instance", {}).get("options", {}).get("seed", 9) <= slow_seeds
        return record | ({"status": "limit", "gap": 0.02} if slow else {})

    table = relief.relief(bench_with(tmp_path, measure, seeds=3))[1]
    rows = {line.split(" | ")[0]: line for line in table.splitlines()}
    assert f"| {median} | gap 2% |" in rows["| 24 zones"] and outcome in rows["| 24 zones"]
    assert "**no**" in rows["| 16 zones"]  # an objective of 1 is not its optimum


@pytest.mark.parametrize(
    ("ours", "cell"),
    [
        ([4, 90, 100], "| 4 s |"),
        ([6, 90, 100], "| **6 s** |"),
        ([1, 90, 101], "**never**"),
        ([1, 70, 95], "**never**"),
    ],
)
def test_a_peer_is_matched_by_a_guarantee_as_low_with_a_gap_as_narrow(tmp_path, ours, cell):
    def measure(task, _, arguments):
        trace = [[2, 0, 200], [10, 80, 100]] if task == "peer" else [ours]
        return {"seconds": 20, "kind": "mad", "status": "limit", "gap": 0.1, "solve": ours[0], "trace": trace}

    row = comparison.peers(bench_with(tmp_path, measure))[1].splitlines()[2]
    assert "| 20% in 10 s |" in row and cell in row


@pytest.mark.parametrize(("time", "cell"), [(9, "| 9 s |"), (11, "| **11 s** |")])
def test_the_manual_shows_a_loss_in_bold(tmp_path, time, cell):
    def measure(task, _, arguments):
        trace = [[10, 80, 100]] if task == "peer" else [[time, 90, 100]]
        return {"seconds": 20, "kind": "mad", "status": "limit", "gap": 0.1, "solve": time, "trace": trace}

    text = "\n".join(classes.classes(bench_with(tmp_path, measure)))
    assert f"gap 20% after 10 s {cell}" in text and ("on 0 of those" in text) == (time < 10)


def test_pages_claim_nothing_when_every_run_fails(tmp_path):
    bench = bench_with(
        tmp_path, lambda *_: {"error": "out of memory", "crashed": True}, seeds=1, paper_seeds=1
    )
    assert render(bench, "a machine") == {}
    bench.measuring = True
    for section in SECTIONS.values():
        section(bench)
    page, targets = render(bench, "a machine")["benchmarks.md"], scorecard(bench)
    assert "Some runs failed" in " ".join(page.split()) and "missed**" not in page and "| target" not in page
    assert "**missed**" in targets and "| met" not in targets and ": met" not in targets


@pytest.mark.parametrize("name", ordinary(0))
def test_each_ordinary_model_compiles(name):
    document, overrides = source(ordinary(0)[name])
    assert len(dro_spec.load(document, set=overrides).form.c)
