"""Runs the benchmarks. README.md gives the method."""

import argparse
import os
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from benchmarks import (
    audit,
    crowded,
    evidence,
    files,
    kafka_streams,
    latency,
    live_audit,
    loads,
    platforms,
    posts,
    report,
    study,
)
from benchmarks.answers import BenchmarkError
from benchmarks.bench import Bench
from benchmarks.bus import Bus
from benchmarks.figures import Figure
from stopcert import StopcertError
from stopcert.local.broker import run_broker
from stopcert.local.children import interrupt_on_termination

SCENARIOS: dict[str, Callable[[Bench], list[Figure]]] = {
    # These come first: the peak memory that they read for a command starts from that of this process.
    "study": lambda bench: study.figures(bench.scale),
    "files": lambda bench: files.figures(bench.scale, 1),
    "evidence": lambda bench: evidence.figures(bench.scale),
    "audit": lambda bench: audit.figures(bench.scale),
    "kafka-streams": kafka_streams.compare,
    "mapped": platforms.mapped,
    # After those two, whose turns on plain input it uses.
    "throughput": loads.throughput,
    "interleaved": loads.interleaved,
    "posts": posts.posts,
    "idle": loads.idle,
    "crowded": crowded.crowded,
    "latency": latency.latency,
    "large": loads.large_matter,
    "live-audit": live_audit.held_up,
    "live-audit-steps": live_audit.longest_steps,
    "recovery": loads.recovery,
    "sizing": loads.sizing,
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help=f"default: all of {', '.join(SCENARIOS)}")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies sizes and durations; 0.02 or more")
    parser.add_argument("--repeat", type=int, default=3, help="turns of each comparison; the median counts")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    parser.add_argument("--write-docs", action="store_true", help="rewrite the figures in README.md, and the sizing")
    args = parser.parse_args()
    if unknown := set(args.scenarios) - set(SCENARIOS):
        parser.error(f"there is no scenario {min(unknown)!r}. Choose from {', '.join(SCENARIOS)}.")
    if not args.scale >= 0.02 or args.repeat < 1:
        parser.error("--scale must be at least 0.02, and --repeat at least 1.")
    if args.write_docs and (args.scenarios or args.scale != 1):
        parser.error("--write-docs takes every scenario at full size. Leave out the names and --scale.")
    return args


def main() -> int:
    """Returns the exit status, which is 1 if a scenario failed. A missed target is a figure like any other."""
    args, started = parse_arguments(), time.monotonic()
    interrupt_on_termination()
    # Some images set this, and every process would then compile its imports anew, as no installed program does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    results: dict[str, list[Figure]] = {}
    names = [name for name in SCENARIOS if name in args.scenarios or not args.scenarios]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stopcert-bench-")))

        def open_bus() -> Bus:
            return Bus(stack.enter_context(run_broker(0, folder / "broker", grace=0)).bootstrap, folder)

        bench = Bench(open_bus, args.scale, args.repeat)
        for name in names:
            print(f"[{time.monotonic() - started:3.0f} s] {name}", file=sys.stderr)
            try:
                results[name] = SCENARIOS[name](bench)
            except (BenchmarkError, StopcertError) as error:
                print(f"{name} FAILED: {error}", file=sys.stderr)
            except Exception:
                # The other scenarios' figures are still worth having.
                traceback.print_exc()
            for figure in results.get(name, []):
                print(report.as_text(figure), file=sys.stderr if args.json else sys.stdout, flush=True)
    if args.json:
        print(report.as_json(results, args.scale))
    if failed := [name for name in names if name not in results]:
        print(f"Failed: {', '.join(failed)}.", file=sys.stderr)
        return 1
    if args.write_docs:
        report.write_page(results, (time.monotonic() - started) / 60)
    return 0


if __name__ == "__main__":
    sys.exit(main())
