import copy
import hashlib
import json
import mmap
import os
import pickle
import random
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

import faircut
from faircut import ModelFileError
from faircut.filling import Batch, RecordFiller
from faircut.imputer import Imputer
from faircut.storage import disk, layout
from tests.service.mutations import places


def signed(body):
    return body + hashlib.sha256(body).digest()


def with_header(data, text):
    """The same arrays under another header, with the lengths and the checksum made right."""
    (length,) = struct.unpack_from("<I", data, 12)
    arrays = data[(24 + length + 63) // 64 * 64 : -32]
    padded = text + bytes(-(24 + len(text)) % 64)
    size = 24 + len(padded) + len(arrays) + 32
    return signed(data[:12] + struct.pack("<IQ", len(text), size) + padded + arrays)


def header_of(data):
    return json.loads(data[24 : 24 + struct.unpack_from("<I", data, 12)[0]])


def test_a_saved_loaded_or_pickled_model_is_the_same_model(loans_model, loans_path, loans):
    assert loans_path.read_bytes() in pickle.dumps(loans_model)
    assert loans_model.version == hashlib.sha256(loans_path.read_bytes()[:-32]).hexdigest()[:12]
    loaded = faircut.load(loans_path)
    for model in (loaded, pickle.loads(pickle.dumps(loaded)), copy.deepcopy(loaded)):
        assert model.describe() == loans_model.describe()
        assert model.impute(loans).equals(loans_model.impute(loans))
        assert repr(model).startswith(f"<faircut.Model {loans_model.version}, preset default")
    assert pickle.loads(pickle.dumps(loaded._imputer)).version == loaded.version


def test_a_folder_is_not_saved_over(loans_model, tmp_path):
    with pytest.raises(IsADirectoryError, match=tmp_path.name):
        loans_model.save(tmp_path)
    assert not list(tmp_path.iterdir())


def test_arrays_are_aligned_read_only_views_of_the_mapping(loans_path):
    data = Imputer.open(loans_path).data
    for array in layout.unpack(data).arrays.values():
        assert not array.flags.writeable
        assert array.ctypes.data % 64 == 0
        assert not array.size or np.shares_memory(array, np.frombuffer(data, np.uint8))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: b"BAD,LOAN\n1,1100\n", "not a faircut model"),
        (lambda data: data[:5], "cut off"),
        (lambda data: data[:-1], "cut off"),
        (lambda data: data + b"\n", "too long"),
        (lambda data: data[:-99] + bytes([data[-99] ^ 1]) + data[-98:], "checksum is wrong"),
        (lambda data: signed(data[:8] + b"\3" + data[9:-32]), "format 3.*Upgrade"),
        (lambda data: with_header(data, b"[" * 100_000), "malformed"),
        (lambda data: with_header(data, b"[]"), "malformed"),
    ],
)
def test_a_damaged_file_is_refused_by_name(loans_path, tmp_path, damage, message):
    path = tmp_path / "damaged.fcf"
    path.write_bytes(damage(loans_path.read_bytes()))
    with pytest.raises(ModelFileError, match=f"damaged.fcf cannot be loaded: .*{message}"):
        faircut.load(path)


def test_what_is_no_file_is_refused(tmp_path):
    with pytest.raises(ModelFileError, match="no such file"):
        faircut.load(tmp_path / "absent.fcf")
    with pytest.raises(ModelFileError, match="not a file"):
        faircut.load(tmp_path)


def test_an_altered_header_is_refused_or_works(mixed_path, mixed):
    data, chance, refused = mixed_path.read_bytes(), random.Random(0), 0
    odd = [
        None,
        True,
        -1,
        0,
        3,
        64,
        10**30,
        0.5,
        1e308,
        float("nan"),
        "",
        "date",
        "\ud800",
        [],
        [1],
        {},
    ]
    for _ in range(1500):
        header = header_of(data)
        node, key = chance.choice(list(places(header)))
        node[key] = chance.choice([*odd, "gone"])
        if node[key] == "gone":
            del node[key]
        try:
            imputer = Imputer(with_header(data, json.dumps(header).encode()))
        except ModelFileError:
            refused += 1
            continue
        answer = RecordFiller(imputer, json=True).one({})
        batch = Batch(imputer, mixed[:0].reindex([0]))
        assert len(batch.table(batch.predict().fills)) == 1
        json.dumps([answer, imputer.describe()], allow_nan=False, ensure_ascii=False).encode()
    assert 750 < refused < 1500


def test_saving_replaces_a_file_whole_and_leaves_its_readers_be(loans_model, mixed_model, tmp_path):
    path = tmp_path / "new" / "model.fcf"
    loans_model.save(path)
    mapped = faircut.load(path)
    mixed_model.save(path)
    assert mapped.impute_record({}) == loans_model.impute_record({})
    assert faircut.load(path).version == mixed_model.version
    (tmp_path / "plain").touch()
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_model_is_saved_over_its_own_file_where_mapped_files_are_locked(
    loans_path, tmp_path, monkeypatch
):
    """The rename is made to fail as it does on Windows."""
    path, mappings, map_file, rename = tmp_path / "model.fcf", [], mmap.mmap, Path.replace

    def replace(source, target):
        if mappings:
            raise PermissionError(13, "Access is denied")
        return rename(source, target)

    path.write_bytes(loans_path.read_bytes())
    monkeypatch.setattr(mmap, "mmap", lambda *a, **k: mappings.append(a) or map_file(*a, **k))
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(disk, "CAN_REPLACE_MAPPED", False)
    faircut.load(path).save(path)
    assert path.read_bytes() == loans_path.read_bytes()


def test_a_failed_save_leaves_the_old_file_and_nothing_else(loans_model, tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "model.fcf"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space left on device: .*model\.fcf"):
        loans_model.save(path)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [
        ("model.fcf", b"old")
    ]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_saving_to_a_pipe_writes_through_it(loans_model, loans_path, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with subprocess.Popen(["cmp", pipe, loans_path]) as reader:
        try:
            loans_model.save(pipe)
            assert pipe.is_fifo()
            assert reader.wait(60) == 0
        finally:
            reader.kill()
