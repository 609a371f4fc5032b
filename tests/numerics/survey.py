"""Judge many seeded models, and print a table of the verdicts.

    python -m tests.numerics.survey --seeds 5000 --processes 2
    python -m tests.numerics.survey --show wide6 17 > model.json

The exit code is 1 if any verdict is `false` or `crashed`, or a solve wrote to the terminal.
"""

import argparse
import json
import sys
from collections import Counter
from functools import partial

from tests.numerics.families import FAMILIES
from tests.numerics.judge import OUTCOMES, Verdict, judge
from tests.numerics.workers import run_all

FLAGS = {
    "incomplete": lambda verdict: verdict.complete is False,
    "verify rejects": lambda verdict: verdict.verified is False,
    "false, yet verified": lambda verdict: verdict.outcome == "false" and verdict.verified is True,
    "gap open": lambda verdict: verdict.gap_open,
    "wrote output": lambda verdict: bool(verdict.output),
}


def parse(arguments):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=200, help="how many for each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--family", nargs="+", action="extend", choices=FAMILIES, help="all if left out")
    parser.add_argument("--backend", default="ortools")
    parser.add_argument("--method", default="epg")
    parser.add_argument("--oracle", default="auto")
    parser.add_argument("--gap", type=float, default=1e-6)
    parser.add_argument("--time-limit", type=float, default=20, help="seconds for each solve")
    parser.add_argument("--no-policy", action="store_true", help="judge the decision and the bounds only")
    parser.add_argument("--no-verify", action="store_true", help="do not ask `verify`")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--cache", metavar="DIR", help="keeps exact optima; or set DROSPEC_REFERENCE_CACHE")
    parser.add_argument("--show", nargs=2, metavar=("FAMILY", "SEED"), help="print one model as JSON")
    options = parser.parse_args(arguments)
    if options.show and not (options.show[0] in FAMILIES and options.show[1].isdecimal()):
        parser.error(f"--show takes one of {', '.join(FAMILIES)}, and a seed")
    if options.processes < 1:
        parser.error("--processes takes at least 1")
    return options


def judge_seed(family, seed, **options):
    return judge(FAMILIES[family](seed), **options)


def survey(options):
    """The verdicts by family and seed. Those that need a look are printed as they come."""
    names = ("backend", "method", "oracle", "gap", "time_limit", "no_policy", "cache")
    function = partial(
        judge_seed, verify=not options.no_verify, **{name: vars(options)[name] for name in names}
    )
    verdicts = {family: {} for family in options.family or FAMILIES}
    seeds = range(options.first, options.first + options.seeds)
    tasks = [(family, seed) for family in verdicts for seed in seeds]
    # Beside the solve, a task may have to import, compile and verify.
    patience = 2 * options.time_limit + 60
    for (family, seed), verdict in run_all(function, tasks, options.processes, patience):
        if isinstance(verdict, ChildProcessError):
            verdict = Verdict("crashed", (("process lost", str(verdict)),))
        verdicts[family][seed] = verdict
        flags = [name for name, raised in FLAGS.items() if raised(verdict)]
        notes = [verdict.reason, *flags, verdict.failure, verdict.output.strip().partition("\n")[0]]
        if any(notes):
            print(f"{family} {seed} {verdict.outcome} | {' | '.join(filter(None, notes))}", flush=True)
    return verdicts


def summary(verdicts):
    rows, causes = [["family", *OUTCOMES, *FLAGS]], []
    for family, by_seed in verdicts.items():
        found = by_seed.values()
        counts = Counter(verdict.outcome for verdict in found)
        flagged = [sum(map(raised, found)) for raised in FLAGS.values()]
        rows.append([family, *(counts[outcome] for outcome in OUTCOMES), *flagged])
        kinds = Counter(kind for verdict in found for kind, _ in verdict.faults)
        if kinds:
            causes.append(f"{family}: " + ", ".join(f"{kind} {count}" for kind, count in kinds.most_common()))
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows)]
    table = ["  ".join(str(cell).rjust(width) for cell, width in zip(row, widths)) for row in rows]
    return "\n".join(["", *causes, "", *table])


def main(arguments=None):
    options = parse(arguments)
    if options.show:
        family, seed = options.show
        print(json.dumps(FAMILIES[family](int(seed))))
        return 0
    verdicts = survey(options)
    print(summary(verdicts))
    return int(any(verdict.failed for by_seed in verdicts.values() for verdict in by_seed.values()))


if __name__ == "__main__":
    sys.exit(main())
