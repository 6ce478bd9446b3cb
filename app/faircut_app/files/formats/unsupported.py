"""Formats that are known but not read, so that a refusal can say what to export."""

from __future__ import annotations

import re

_FROM_PYTHON = "Load it in Python, and save it with pandas' to_parquet"
_FROM_DATABASE = "Export the table as CSV"
_CONVERT = "Convert it to Parquet or CSV"

# A pattern for the file's first bytes, read as Latin-1; what the file is; and the way out.
_KNOWN = (
    (
        r"(?i)(?:\xef\xbb\xbf)?(?:\s|%[^\n]*\n)*+@relation\s",
        "a Weka ARFF file",
        "Export it as CSV, with Save in Weka's Explorer",
    ),
    (
        r"RD[XAB][23]\n|[XB]\n(?:\0\0\0[\x02\x03]|[\x02\x03]\0\0\0)",
        "an R data file",
        "Load it in R, and save the table with write.csv",
    ),
    (r"\x80[\x02-\x05]", "a Python pickle", _FROM_PYTHON),
    (r"\x93NUMPY", "a NumPy array", _FROM_PYTHON),
    (r"FEA1.*\0", "a Feather file of version 1", _FROM_PYTHON),
    (r"MATLAB \d\.\d MAT-file", "a MATLAB file", "Save the table with writetable, as CSV"),
    (r"\x89HDF\r\n", "an HDF5 file", _CONVERT),
    (r"CDF[\x01\x02\x05]", "a netCDF file", _CONVERT),
    (r"Obj\x01", "an Avro file", _CONVERT),
    (r"ORC.*\0", "an ORC file", _CONVERT),
    (r"PARE.*\0", "an encrypted Parquet file", "Write a copy without encryption"),
    (r"SQLite format 3\0", "an SQLite database", _FROM_DATABASE),
    (r".{8}DUCK.\0", "a DuckDB database", _FROM_DATABASE),
    (r"\0\x01\0\0Standard (?:Jet|ACE) DB", "an Access database", _FROM_DATABASE),
    (r"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{3}\0.{4}\0\0", "a dBase file", _FROM_DATABASE),
    (r"%PDF-\d", "a PDF document", "Ask its source for the table as CSV or xlsx"),
    (
        r"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype html|html|table)[\s>]",
        "HTML or XML",
        "If it holds a table, open it in a spreadsheet and save it as xlsx or CSV",
    ),
    (
        r"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x1f\x8b|\x04\x22\x4d\x18",
        "compressed with something other than gzip",
        "Unpack it",
    ),
    (r".{257}ustar", "a tar archive", "Unpack it"),
)


def describe_unsupported(start: str) -> str | None:
    """Say what a file with this start is and what to do about it, if its format is known."""
    for signature, what, advice in _KNOWN:
        if re.match(signature, start, re.DOTALL):
            return f"is {what}, which cannot be read. {advice}."
    return None
