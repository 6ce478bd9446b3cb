"""Mutates a model file, makes its checksum right again, and uses it as the service would.

python -m tests.service.mutations MODEL COUNT prints each mutation's seed before it tries it, so
that a crash can be repeated, and then its outcome.
"""

import faulthandler
import hashlib
import json
import random
import struct
import sys
from copy import deepcopy
from itertools import chain, product
from pathlib import Path

import numpy as np

from faircut import DataError, ModelFileError, OptionError
from faircut.filling import RecordFiller
from faircut.imputer import Imputer
from faircut.options import Options
from faircut.storage import layout

PREFIX = struct.Struct("<8sIIQ")
ODD_VALUES = [None, True, -1, 0, 1, 2, 64, 2**31, 2**64, -0.5, 1e308, 1e-320, "", "x", [], {}]
ODD_VALUES += ["u1", "i8", "f4", "category", "integer", "date", "target", "paper", "factor"]
HANG_SECONDS = 120


def places(node):
    """Each (container, key) of a JSON document."""
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def mutate_header(data, rng):
    magic, version, length, _ = PREFIX.unpack_from(data)
    header = json.loads(data[PREFIX.size : PREFIX.size + length])
    every = list(places(header))
    node, key = rng.choice(every)
    way = rng.randrange(5)
    if way == 0:
        del node[key]
    elif way == 1 and type(node[key]) in (int, float):
        node[key] = rng.choice([node[key] + 1, node[key] - 1, node[key] + 64, -node[key]])
    elif way == 2:  # what the same field holds elsewhere
        node[key] = json.loads(json.dumps(rng.choice([n[k] for n, k in every if k == key])))
    else:
        node[key] = rng.choice(ODD_VALUES)
    text = json.dumps(header).encode()
    rest = data[PREFIX.size + length + -(PREFIX.size + length) % layout.BORDER :]
    body = text + bytes(-(PREFIX.size + len(text)) % layout.BORDER) + rest
    return PREFIX.pack(magic, version, len(text), PREFIX.size + len(body)) + body


def mutate_array(data, rng):
    contents = layout.unpack(data)
    name = rng.choice([name for name, array in contents.arrays.items() if array.size])
    array = contents.arrays[name].copy()
    flat = array.reshape(-1)
    if array.dtype.kind == "f":
        odd = [np.nan, np.inf, 0, -1, np.finfo(array.dtype).max, np.finfo(array.dtype).tiny]
    else:
        info = np.iinfo(array.dtype)
        odd = [0, 1, info.min, info.max, info.max // 2, min(int(flat.max()) + 1, info.max)]
    way, raw = rng.randrange(6), flat.view(np.uint8)
    if way == 0:
        flat[:] = rng.choice(odd)
    elif way == 1:
        array = array[: rng.choice([0, -1])] if array.ndim else flat
    else:
        for _ in range(rng.choice([1, 1, 3, 30])):
            at = rng.randrange(min(flat.size, rng.choice([4, flat.size])))
            if way == 2:
                raw[at * flat.itemsize + rng.randrange(flat.itemsize)] ^= 1 << rng.randrange(8)
            else:
                flat[at] = rng.choice(odd) if way == 3 else flat[rng.randrange(flat.size)]
    return bytes(layout.pack(contents.header, contents.arrays | {name: array}))


def mutate_bytes(data, rng):
    changed = bytearray(data)
    for _ in range(rng.choice([1, 10, 300])):
        changed[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(changed)


def mutant(data, seed):
    rng = random.Random(seed)
    changed = rng.choice([mutate_header, mutate_array, mutate_array, mutate_bytes])(data, rng)
    return changed[:-32] + hashlib.sha256(changed[:-32]).digest()


def field_mutants(data):
    """Where rows pack small fields, each byte of a row in turn: a bit flipped in every row."""
    contents = layout.unpack(data)
    for name, array in contents.arrays.items():
        if array.ndim == 2 and len(array) > 1 and array[0].nbytes <= 64:
            for byte, bit in product(range(array[0].nbytes), (1, 4)):
                changed = array.copy()
                changed.view(np.uint8)[1:, byte] ^= bit
                arrays = contents.arrays | {name: changed}
                yield f"{name}:{byte}^{bit}", layout.pack(contents.header, arrays)


def varied_records(imputer):
    """Records from end to end of each column's range, a third of their cells gaps."""
    rng, filler = random.Random(0), RecordFiller(imputer, json=True)
    choices = {
        column["name"]: column.get("categories")
        or [column.get("min"), column.get("max"), filler.fill({})[0][column["name"]]]
        for column in imputer.describe()["columns"]
    }
    rows = [
        {k: rng.choice(v) for k, v in choices.items() if rng.random() > 0.33} for _ in range(24)
    ]
    return [{}, *rows]


def outcome(data, records):
    try:
        imputer = Imputer(data)
    except ModelFileError:
        return "refused"
    imputer.warm()
    filler = RecordFiller(imputer, json=True)
    answers = [imputer.describe(), filler.fill({})]
    for asked in ({}, {"probabilities": True}, {"interval": 0.9}, {"draws": 1}):
        try:
            answers.append(filler.many(deepcopy(records), Options(invalid="impute", **asked)))
        except (OptionError, DataError):
            assert asked, "plain imputing cannot be refused"
    json.dumps(answers, allow_nan=False)
    return "finite"


def main(path, count):
    data = Path(path).read_bytes()
    records = varied_records(Imputer(data))
    assert outcome(data, records) == "finite"
    seeded = ((seed, mutant(data, seed)) for seed in range(int(count)))
    for label, changed in chain(seeded, field_mutants(data)):
        print(label, end=" ", flush=True)
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        print(outcome(changed, records))


if __name__ == "__main__":
    main(*sys.argv[1:])
