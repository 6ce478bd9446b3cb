"""The service over HTTP, with one worker, metrics and the audit, on california with 20% gaps.

    python benchmarks/service.py DATA [--parts NAME ...] [--against CHECKOUT]

    single    one record, plain and with options, beside a bare ASGI echo
    batch     1,000 records as JSON, beside orjson and the kernel
    library   the Python around the kernel, and a frame on two threads
    beside    one record's p99 while batches run
    start     the time until it is ready
    memory    what a second worker adds to a large model

The first three run by default, in under two minutes.

It needs wrk and Linux. All load goes to servers that it starts on loopback. Each contender takes
short turns, as a machine's speed drifts, and a ratio is the median of the turns' ratios.
"""

from __future__ import annotations

import itertools
import math
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cases
import numpy as np
import orjson
from contenders import Faircut, bare_kernel
from report import command_line, figure, note, print_setting, print_table
from service_load import Load, echo, faircut, serve, serving, wrk
from side_by_side import seconds, take_turn

from faircut import load, train
from faircut.internal import METHOD_OF_PRESET, Batch, Imputer, RecordFiller

ONE = "/v1/models/california/impute"
MANY = f"{ONE}/batch"
CONNECTIONS = 16
BATCH = 1000
LARGE_MODEL_BYTES = 200e6
ECHO = "a bare ASGI echo"

Row = list[str]


@dataclass(frozen=True)
class Bench:
    case: cases.Case
    preset: str
    model: Path
    records: list[dict[str, Any]]
    turns: int
    checkout: Path | None
    """Another version of faircut, which trains a model of its own."""

    @property
    def other_model(self) -> Path:
        return self.model.parent / "other" / self.model.name

    def singles(self, **options: object) -> list[bytes]:
        return [orjson.dumps({"record": record, **options}) for record in self.records]

    @property
    def batches(self) -> list[bytes]:
        starts = range(0, len(self.records), BATCH)
        return [orjson.dumps({"records": self.records[at : at + BATCH]}) for at in starts]


def compare(what: str, ours: Sequence[float], peer: str, theirs: Sequence[float]) -> Row:
    ratios = [own / other for own, other in zip(ours, theirs, strict=True)]
    return [
        what,
        figure(statistics.median(ours)),
        f"{peer}: {figure(statistics.median(theirs))}",
        figure(statistics.median(ratios)),
        f"{figure(min(ratios))} to {figure(max(ratios))}",
    ]


def microseconds(call: Callable[[Any], object], inputs: Sequence[Any]) -> float:
    def once() -> float:
        started = time.perf_counter()
        for argument in inputs:
            call(argument)
        return (time.perf_counter() - started) / len(inputs) * 1e6

    return statistics.median(once() for _ in range(5))


def single(bench: Bench) -> list[Row]:
    with ExitStack() as stack:
        service = stack.enter_context(serving(serve(bench.model)))
        unaudited = stack.enter_context(serving(serve(bench.model, "--audit-rate", 0)))
        plain = bench.singles()
        contenders = {
            "no audit": (unaudited, plain),
            "plain": (service, plain),
            ECHO: (stack.enter_context(serving(echo())), plain),
            "an interval": (service, bench.singles(interval=0.9)),
            "8 draws": (service, bench.singles(draws=8)),
            "8 balanced draws": (service, bench.singles(draws=8, balanced=True)),
        }
        if bench.checkout:
            other = serving(serve(bench.other_model, checkout=bench.checkout))
            contenders["the other checkout"] = (stack.enter_context(other), plain)
        loads: dict[str, list[Load]] = {name: [] for name in contenders}
        for _ in range(bench.turns):
            for name, (server, bodies) in contenders.items():
                loads[name].append(wrk(server, ONE, bodies, CONNECTIONS, seconds=1))

    def row(what: str, ours: str, peer: str, measure: str = "rate") -> Row:
        own, other = ([getattr(turn, measure) for turn in loads[name]] for name in (ours, peer))
        return compare(what, own, peer, other)

    print_table(
        ["One record", "The server's processor time, µs"],
        [[name, figure(statistics.median(x.cpu for x in turns))] for name, turns in loads.items()],
    )
    rows = [
        row("One record, requests a second", "plain", ECHO),
        row(f"Its p99 at {CONNECTIONS} connections, µs", "plain", ECHO, "p99"),
        *(
            row(f"With {name}, requests a second", name, ECHO)
            for name in ("an interval", "8 draws", "8 balanced draws")
        ),
        row("With the audit, requests a second", "plain", "no audit"),
    ]
    if bench.checkout:
        rows.append(row("One record, requests a second", "plain", "the other checkout"))
    return rows


def batch(bench: Bench) -> list[Row]:
    imputer = Imputer.open(bench.model)
    bodies = bench.batches
    filler = RecordFiller(imputer, json=True)
    answers = [filler.many(orjson.loads(body)["records"]) for body in bodies]
    matrices = np.split(np.ascontiguousarray(Batch(imputer, bench.records).matrix), len(bodies))
    ours, floors = [], []
    with serving(serve(bench.model)) as service:
        for _ in range(bench.turns):
            ours.append(wrk(service, MANY, bodies, 1, seconds=1).median)
            json = microseconds(orjson.loads, bodies) + microseconds(orjson.dumps, answers)
            floors.append(json + microseconds(lambda m: imputer.forest.fill(m.copy()), matrices))
    return [compare("1,000 records, µs", ours, "orjson and the kernel", floors)]


def library(bench: Bench) -> list[Row]:
    contender = Faircut(bench.preset, bench.case)
    model = contender.model = load(bench.model)
    seeds = itertools.count(1)
    frames, kernels, turns = [], [], []
    for _ in range(bench.turns):
        table = bench.case.fresh_rows(contender.batch_rows, next(seeds))
        kernels.append(seconds(bare_kernel(model, table)) / len(table) * 1e6)
        frames.append(seconds(contender.fill, table) / len(table) * 1e6)
        turns.append(take_turn("default", contender, bench.case, seeds))
    records, gains, ceilings = ([t[key] for t in turns] for key in ("record", "threads", "ceiling"))
    return [
        compare("`impute_record`, µs", records, "a row in the kernel", kernels),
        compare("`impute` on a frame, µs a row", frames, "the kernel", kernels),
        compare("A frame on 2 threads, times the rows of one", gains, "two bare kernels", ceilings),
    ]


def beside(bench: Bench) -> list[Row]:
    quiet, busy = [], []
    singles = bench.singles()
    with serving(serve(bench.model)) as service, ThreadPoolExecutor(1) as other:
        for _ in range(3):
            quiet.append(wrk(service, ONE, singles, 1, seconds=1).p99)
            batches = other.submit(wrk, service, MANY, bench.batches, 1, seconds=2)
            time.sleep(0.3)
            busy.append(wrk(service, ONE, singles, 1, seconds=1).p99)
            note(f"Beside {figure(batches.result().rate)} batches a second")
    return [compare("One record's p99 beside batches, µs", busy, "idle", quiet)]


def start(bench: Bench) -> list[Row]:
    def seconds_to_ready(model: Path, checkout: Path | None = None) -> float:
        with serving(serve(model, checkout=checkout)) as service:
            return service.start_seconds

    ours, imports, others = [], [], []
    for _ in range(5):
        ours.append(seconds_to_ready(bench.model))
        started = time.perf_counter()
        subprocess.check_call([sys.executable, "-c", "import numba, fastapi, uvicorn"])
        imports.append(time.perf_counter() - started)
        if bench.checkout:
            others.append(seconds_to_ready(bench.other_model, bench.checkout))
    peers = {"importing numba, fastapi and uvicorn": imports, "the other checkout": others}
    return [compare("Start to ready, s", ours, *peer) for peer in peers.items() if peer[1]]


def memory(bench: Bench) -> list[Row]:
    large = bench.model.with_name("large.fcf")
    train(bench.case.training, "paper-large", trees=8).save(large)
    trees = math.ceil(1.01 * 8 * LARGE_MODEL_BYTES / large.stat().st_size)
    train(bench.case.training, "paper-large", trees=trees).save(large)
    tiny = bench.model.with_name("tiny.fcf")
    train(bench.case.training.head(200), "paper-large", trees=1).save(tiny)
    pss = {model: [megabytes(model, workers) for workers in (1, 2)] for model in (tiny, large)}
    rows = [[f"{figure(m.stat().st_size / 1e6)} MB", *map(figure, pss[m])] for m in pss]
    print_table(["PSS in MB with a model of", "1 worker", "2 workers"], rows)
    added = (pss[large][1] - pss[large][0]) - (pss[tiny][1] - pss[tiny][0])
    size = large.stat().st_size / 1e6
    what = "A second worker adds, beyond a tiny model, MB"
    return [[what, f"{added:.1f}", f"the model: {figure(size)}", f"{added / size:.3f}", ""]]


def megabytes(model: Path, workers: int) -> float:
    """Sum the PSS of a service's processes, once each worker has verified the whole model."""
    with serving(serve(model, workers=workers)) as service:
        processes = [service.process, *service.process.children()]
        for _ in range(120):
            spent = sum(sum(process.cpu_times()[:2]) for process in processes)
            time.sleep(1)
            if sum(sum(process.cpu_times()[:2]) for process in processes) - spent < 0.03:
                break
        mapped = [p for p in processes if any(".fcf" in area.path for area in p.memory_maps())]
        if len(mapped) != workers:
            raise RuntimeError(f"{len(mapped)} of {workers} workers have mapped {model}.")
        return sum(process.memory_full_info().pss for process in processes) / 1e6


PARTS = {part.__name__: part for part in (single, batch, library, beside, start, memory)}


def main() -> None:
    parser = command_line(__doc__, parts=PARTS)
    parser.set_defaults(parts=list(PARTS)[:3])
    parser.add_argument("--preset", default="default", choices=METHOD_OF_PRESET)
    parser.add_argument("--turns", type=int, default=7, choices=range(1, 61), metavar="1..60")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another version's source")
    arguments = parser.parse_args()
    if not shutil.which("wrk"):
        parser.error("wrk is not installed")
    checkout = arguments.against and arguments.against.resolve()
    if checkout and not (checkout / "app" / "faircut_app").is_dir():
        parser.error(f"{checkout} is no checkout of faircut")
    print_setting("fastapi", "uvicorn")
    case = cases.Case.of(cases.read(arguments.data, "california", cases.MOST_ROWS))
    rows = orjson.dumps(case.fresh_rows(8 * BATCH, seed=0).to_dict("records"))  # NaN becomes null
    with TemporaryDirectory() as folder:
        model = Path(folder, "california.fcf")
        bench = Bench(case, arguments.preset, model, orjson.loads(rows), arguments.turns, checkout)
        train(case.training, arguments.preset).save(model)
        Imputer.open(model).warm()
        if checkout:
            table = model.with_suffix(".csv")
            case.training.to_csv(table, index=False)
            bench.other_model.parent.mkdir()
            command = faircut("train", table, "-o", bench.other_model, checkout=checkout)
            subprocess.run(
                [*command, "--preset", arguments.preset], check=True, capture_output=True
            )
        results = [row for name in arguments.parts for row in PARTS[name](bench)]
    print_table(["Measure", "faircut", "Beside", "Ratio", "Its range"], results)


if __name__ == "__main__":
    main()
