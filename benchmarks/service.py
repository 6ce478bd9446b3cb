"""The service over HTTP, with one worker and metrics on, on california with 20% gaps.

    python benchmarks/service.py DATA

It needs wrk and Linux. All load goes to servers that it starts on loopback.
"""

from __future__ import annotations

import math
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cases
import numpy as np
import orjson
from report import command_line, figure, note, print_setting, print_table, verdict
from service_load import Load, echo, faircut, serving, wrk

from faircut import train
from faircut.batch import Batch
from faircut.forest import METHOD_OF_PRESET
from faircut.imputer import Imputer
from faircut.records import RecordFiller
from faircut_app.service.http.json_bodies import dump_json, parse_json
from faircut_app.service.metrics.counters import Metrics
from faircut_app.service.settings import Settings

ONE = "/v1/models/california/impute"
MANY = f"{ONE}/batch"
CONNECTIONS = 16
BATCH = 1000
LARGE_MODEL_BYTES = 200e6
ROUNDS = 3  # of each pair, in turn; the median counts


@dataclass(frozen=True)
class Bench:
    case: cases.Case
    model: Path
    records: list[dict[str, Any]]
    seconds: int

    @property
    def singles(self) -> list[bytes]:
        return [orjson.dumps({"record": record}) for record in self.records]

    @property
    def batches(self) -> list[bytes]:
        starts = range(0, len(self.records), BATCH)
        return [orjson.dumps({"records": self.records[at : at + BATCH]}) for at in starts]


def compare(what: str, ours: float, peer: str, theirs: float, bar: float) -> list[str]:
    """A bar under 1 is a floor for the ratio, and one over 1 is a ceiling."""
    ratio = ours / theirs
    is_met, sign = (ratio >= bar, "≥") if bar < 1 else (ratio <= bar, "≤")
    return [
        what,
        figure(ours),
        f"{peer}: {figure(theirs)}",
        figure(ratio),
        f"{sign} {bar:g}, {verdict(is_met)}",
    ]


def medians(loads: Iterable[Load]) -> Load:
    return Load(*map(statistics.median, zip(*loads, strict=True)))


def microseconds(call: Callable[[Any], object], inputs: Sequence[Any]) -> float:
    def once() -> float:
        started = time.perf_counter()
        for argument in inputs:
            call(argument)
        return (time.perf_counter() - started) / len(inputs) * 1e6

    return statistics.median(once() for _ in range(5))


def matrix_of(imputer: Imputer, records: list[dict[str, Any]]) -> np.ndarray:
    return np.ascontiguousarray(Batch(imputer, records).matrix)


def kernel_microseconds(imputer: Imputer, records: list[dict[str, Any]]) -> float:
    """For a record alone."""
    row, fill_row = imputer.forest.row_filler()
    buffer, rows = row.data, [values.data for values in matrix_of(imputer, records)]

    def alone(values: memoryview) -> None:
        buffer[:] = values
        fill_row()

    return microseconds(alone, rows)


def single(bench: Bench) -> list[list[str]]:
    with serving(faircut(bench.model)) as service, serving(echo()) as bare:
        rounds = [
            [wrk(s, ONE, bench.singles, CONNECTIONS, bench.seconds) for s in (service, bare)]
            for _ in range(ROUNDS)
        ]
    ours, theirs = map(medians, zip(*rounds, strict=True))
    print_table(["Where one request's time goes", "µs"], steps(bench, 1e6 / ours.rate))
    return [
        compare("One record, requests a second", ours.rate, "echo route", theirs.rate, 0.75),
        compare(
            f"Its p99 at {CONNECTIONS} connections, µs", ours.p99, "echo route", theirs.p99, 1.5
        ),
    ]


def steps(bench: Bench, whole: float) -> list[list[str]]:
    """Each step timed alone in this process, and what is left of a busy worker's request."""
    imputer, settings = Imputer.open(bench.model), Settings(bench.model)
    filler, metrics = RecordFiller(imputer, json=True), Metrics(bench.model.parent, 0)
    counters = metrics.of_model("california", list(bench.records[0]))
    filled = [filler.fill(record) for record in bench.records]
    identity = {"name": "california", "version": imputer.version}
    answers = [{"record": got, "imputed": names, "model": identity} for got, names, _ in filled]

    def count(answer: tuple[Any, list[str], list[Any]]) -> None:
        counters.add_record(answer[1], answer[2])
        metrics.count_request(ONE, "california", 200, 4e-5)

    kernel = kernel_microseconds(imputer, bench.records)
    times = {
        "Parsing JSON": microseconds(lambda body: parse_json(body, settings), bench.singles),
        "Cells to numbers and back": microseconds(filler.fill, bench.records) - kernel,
        "The kernel": kernel,
        "Metrics": microseconds(count, filled),
        "Writing JSON": microseconds(dump_json, answers),
    }
    times["The rest: sockets, uvicorn and the gateway"] = whole - sum(times.values())
    return [[step, figure(spent)] for step, spent in (times | {"In all": whole}).items()]


def batch(bench: Bench) -> list[list[str]]:
    imputer, bodies = Imputer.open(bench.model), bench.batches
    filler = RecordFiller(imputer, json=True)
    answers = [filler.many(orjson.loads(body)["records"]) for body in bodies]
    matrices = np.split(matrix_of(imputer, bench.records), len(bodies))
    rounds = []
    with serving(faircut(bench.model)) as service:
        for _ in range(ROUNDS * bench.seconds):  # short turns, as the machine's speed drifts
            ours = wrk(service, MANY, bodies, 1, seconds=1).median
            json = microseconds(orjson.loads, bodies) + microseconds(orjson.dumps, answers)
            rounds.append((ours, json + microseconds(imputer.filled, matrices)))
    ours, floor = sorted(rounds, key=lambda pair: pair[0] / pair[1])[len(rounds) // 2]
    return [compare("1,000 records, µs", ours, "orjson and the kernel", floor, 2)]


def beside(bench: Bench) -> list[list[str]]:
    quiet, busy = [], []
    with serving(faircut(bench.model)) as service, ThreadPoolExecutor(1) as other:
        for _ in range(ROUNDS):
            quiet.append(wrk(service, ONE, bench.singles, 1, bench.seconds))
            batches = other.submit(wrk, service, MANY, bench.batches, 1, bench.seconds + 1)
            time.sleep(0.3)
            busy.append(wrk(service, ONE, bench.singles, 1, bench.seconds))
            note(f"Beside {figure(batches.result().rate)} batches a second: {busy[-1]}")
    what = "One record's p99 beside batches, µs"
    return [compare(what, medians(busy).p99, "idle", medians(quiet).p99, 10)]


def start(bench: Bench) -> list[list[str]]:
    ours, imports = [], []
    for _ in range(2 * ROUNDS - 1):
        with serving(faircut(bench.model)) as service:
            ours.append(service.start_seconds)
        started = time.perf_counter()
        subprocess.check_call([sys.executable, "-c", "import numba, fastapi, uvicorn"])
        imports.append(time.perf_counter() - started)
    peer = "importing numba, fastapi and uvicorn"
    return [
        compare("Start to ready, s", statistics.median(ours), peer, statistics.median(imports), 2)
    ]


def memory(bench: Bench) -> list[list[str]]:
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
    bar = f"< 0.1, {verdict(added < size / 10)}"
    return [[what, f"{added:.1f}", f"the model: {figure(size)}", f"{added / size:.3f}", bar]]


def megabytes(model: Path, workers: int) -> float:
    """The PSS of all of a service's processes, once each worker has verified the whole model."""
    with serving(faircut(model, workers)) as service:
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


PARTS = {part.__name__: part for part in (single, batch, beside, start, memory)}


def main() -> None:
    parser = command_line(__doc__, parts=PARTS)
    parser.add_argument("--preset", default="default", choices=METHOD_OF_PRESET)
    parser.add_argument("--seconds", type=int, default=3, choices=range(1, 31), metavar="1..30")
    arguments = parser.parse_args()
    if not shutil.which("wrk"):
        parser.error("wrk is not installed")
    print_setting("fastapi", "uvicorn")
    case = cases.Case.of(cases.read(arguments.data, "california", cases.MOST_ROWS))
    rows = orjson.dumps(case.fresh_rows(8 * BATCH, seed=0).to_dict("records"))  # NaN becomes null
    with TemporaryDirectory() as folder:
        bench = Bench(case, Path(folder, "california.fcf"), orjson.loads(rows), arguments.seconds)
        train(case.training, arguments.preset).save(bench.model)
        Imputer.open(bench.model).warm()
        results = [row for name in arguments.parts for row in PARTS[name](bench)]
    print_table(["Measure", "faircut", "Beside", "Ratio", "Bar"], results)


if __name__ == "__main__":
    main()
