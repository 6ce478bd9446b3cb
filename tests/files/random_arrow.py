"""Seeded Arrow tables whose columns have random types, nested up to two deep."""

import random
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa

_LAST_SECOND = 253_402_300_799  # of the year 9999
_FIRST_SECOND = -62_135_596_800  # of the year 1
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_ZONES = (None, "UTC", "+05:30", "Europe/Paris")
_TEXTS = ("", "NA", " padded ", "007", "caf\u00e9", 'a,"b"\n', "longer than a view's twelve bytes")
_FLOATS = (0.1, -0.0, 6e4, float("inf"), float("nan"))


class RandomArrow:
    """With `for_parquet`, it makes only the types that Parquet stores."""

    def __init__(self, seed, for_parquet):
        self._random = random.Random(seed)
        self._for_parquet = for_parquet
        self._units = list(_PER_SECOND)[for_parquet:]

    def table(self, rows, columns):
        arrays = [self._column(rows, depth=2) for _ in range(columns)]
        fields = [
            pa.field(f"c.{at}", array.type, bool(array.null_count or at % 2), {"note": str(at)})
            for at, array in enumerate(arrays)
        ]
        return pa.Table.from_arrays(arrays, schema=pa.schema(fields, {"writer": "a test"}))

    def _column(self, rows, depth):
        makers = [self._integers, self._floats, self._texts, self._decimals, self._timestamps]
        makers += [self._times, self._others, self._categories]
        if depth:
            makers += [self._lists, self._structs, self._maps]
        if depth == 2 and not self._for_parquet:
            makers += [self._runs, self._unions]
        return self._random.choice(makers)(rows, depth - 1)

    def _pick(self, rows, values, dtype):
        values = [*values, *[None] * self._random.randrange(2)]
        return pa.array(self._random.choices(values, k=rows), dtype)

    def _nulls(self, rows):
        return self._pick(rows, [False, False, True], pa.bool_()).fill_null(False)

    def _integers(self, rows, _):
        limits = np.iinfo(self._random.choice(["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"]))
        return self._pick(rows, [limits.min, limits.max, 7], pa.from_numpy_dtype(limits.dtype))

    def _floats(self, rows, _):
        values = np.array(self._random.choices(_FLOATS, k=rows), self._random.choice("efd"))
        return pa.array(values, mask=self._nulls(rows).to_numpy(zero_copy_only=False))

    def _texts(self, rows, _):
        dtypes = [pa.string(), pa.large_string(), pa.binary(), pa.large_binary()]
        dtypes += [] if self._for_parquet else [pa.string_view(), pa.binary_view()]
        return self._pick(rows, _TEXTS, self._random.choice(dtypes))

    def _decimals(self, rows, _):
        dtype = self._random.choice(
            [pa.decimal128(5, 2), pa.decimal128(38, 9), pa.decimal256(50, 3)]
        )
        return self._pick(rows, [Decimal("-999.99"), Decimal("0.10")], dtype)

    def _timestamps(self, rows, _):
        unit = self._random.choice(self._units)
        ends = [_FIRST_SECOND * _PER_SECOND[unit], _LAST_SECOND * _PER_SECOND[unit]]
        values = [1_700_000_001, *([1 - 2**63, 2**63 - 1] if unit == "ns" else ends)]
        return self._pick(rows, values, pa.timestamp(unit, self._random.choice(_ZONES)))

    def _times(self, rows, _):
        unit = self._random.choice(self._units)
        clock = pa.time32 if unit in ("s", "ms") else pa.time64
        dtype = self._random.choice([clock(unit), pa.duration(unit), pa.date32()])
        return self._pick(rows, [0, 1, 86_399], dtype)

    def _others(self, rows, _):
        choices = [([True, False], pa.bool_()), ([None], pa.null()), ([b"a\0\xff"], pa.binary(3))]
        if not self._for_parquet:
            choices += [
                ([86_400_000], pa.date64()),
                ([(1, 2, 3)], pa.month_day_nano_interval()),
                ([uuid.UUID(int=5).bytes], pa.uuid()),
            ]
        return self._pick(rows, *self._random.choice(choices))

    def _categories(self, rows, _):
        levels = [["low", "unused", "high"], *[[3, 1, 2]] * (not self._for_parquet)]
        width = pa.int32() if self._for_parquet else self._random.choice([pa.int8(), pa.uint16()])
        return pa.DictionaryArray.from_arrays(
            self._pick(rows, [2, 0], width),
            self._random.choice(levels),
            ordered=self._random.random() < 0.5,
        )

    def _offsets(self, rows):
        return np.cumsum([0, *self._random.choices(range(3), k=rows)])

    def _lists(self, rows, depth):
        # Older releases of pyarrow write no Parquet in which a null has cells beneath it.
        if self._random.random() < 0.3 and (depth or not self._for_parquet):
            return pa.FixedSizeListArray.from_arrays(self._column(2 * rows, depth), 2)
        offsets = self._offsets(rows)
        kind = self._random.choice([pa.ListArray, pa.LargeListArray])
        nulls = self._nulls(rows).to_numpy(zero_copy_only=False) & (np.diff(offsets) == 0)
        return kind.from_arrays(offsets, self._column(offsets[-1], depth), mask=pa.array(nulls))

    def _structs(self, rows, depth):
        fields = [self._column(rows, depth) for _ in "ab"]
        has_lists = self._for_parquet and any(field.type.num_fields for field in fields)
        nulls = None if has_lists else self._nulls(rows)
        return pa.StructArray.from_arrays(fields, ["a", "b.c"], mask=nulls)

    def _maps(self, rows, depth):
        offsets = self._offsets(rows)
        keys = pa.array(list(map(str, range(offsets[-1]))), pa.string())
        return pa.MapArray.from_arrays(offsets, keys, self._column(offsets[-1], depth))

    def _runs(self, rows, _):
        return pa.RunEndEncodedArray.from_arrays([rows // 2, rows], self._integers(2, 0))

    def _unions(self, rows, _):
        codes = pa.array(self._random.choices([0, 1], k=rows), pa.int8())
        return pa.UnionArray.from_sparse(codes, [self._floats(rows, 0), self._times(rows, 0)])
