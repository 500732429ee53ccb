"""A small file that claims a huge size is refused, and never unpacked."""

import gzip
import io
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import pytest
from log_files import assert_same_road, clean, read, saved, workbook
from scipy.io import savemat

import plql
from plql.logs import limits

CLEAN = clean()
ROWS = [CLEAN.columns, *CLEAN.rows()]


def npy(shape, descr="<f8"):
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(1000)


def npz(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.npy", content)
    return buffer.getvalue()


def hdf5(shape, dtype, matlab=False, **options):
    """Chunks that were never written take no room in the file."""
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512 * matlab) as file:
        file.create_dataset("position_m", shape[:1], float, chunks=True)
        file.create_dataset("rsrp", shape, dtype, **{"chunks": True} | options)
    return b"MATLAB 7.3 MAT-file".ljust(512) * matlab + buffer.getvalue()[512 * matlab :]


def mat(rows, columns, *, kind=6, name=b"rsrp"):
    """One compressed variable: its header, and the start of its doubles."""
    size = min(8 * rows * columns, 2**32 - 100)
    head = struct.pack(
        "<2I 4I 2I2i 2H4s 2I",
        14,
        size + 48,
        6,
        8,
        kind,
        0,
        5,
        8,
        rows,
        columns,
        1,
        4,
        name,
        9,
        size,
    )
    packed = zlib.compress(head + bytes(10_000))
    return struct.pack("<2I", 15, len(packed)) + packed


MAT_HEAD = saved(savemat, {})


def parquet(rows, **columns):
    return saved(pl.select(pl.repeat(v, rows).alias(k) for k, v in columns.items()).write_parquet)


def changed(archive, old, new):
    with (
        zipfile.ZipFile(io.BytesIO(archive)) as given,
        zipfile.ZipFile(buffer := io.BytesIO(), "w") as made,
    ):
        for name in given.namelist():
            made.writestr(name, given.read(name).replace(old, new))
    return buffer.getvalue()


HUGE = {
    "npy": lambda: npy((10**9, 64)),
    "npz": lambda: npz(rsrp=npy((10**9, 64))),
    "npz of long texts": lambda: npz(position_m=npy((10**4,)), rsrp=npy((10**4,), "<U100000")),
    "HDF5": lambda: hdf5((10**8, 64), float),
    "HDF5 within the count of values": lambda: hdf5((9 * 10**6, 10), float),
    "HDF5 of long texts": lambda: hdf5((10**4,), "S300000"),
    "HDF5 with a huge chunk": lambda: hdf5((10,), float, chunks=(4 * 10**8,), maxshape=(None,)),
    "mat": lambda: MAT_HEAD + mat(10**7, 50),
    "mat struct": lambda: MAT_HEAD + mat(10**7, 50, kind=2),
    "mat 7.3": lambda: hdf5((64, 10**8), float, matlab=True),
    "Parquet": lambda: parquet(2 * 10**7, position_m=1, rsrp=-70),
    "Parquet of long texts": lambda: parquet(2000, position_m=1, rsrp=-70, station="x" * 300_000),
    "xlsx with a far cell": lambda: workbook(ROWS, XFD100000="?"),
    "xlsx of one long text": lambda: workbook(
        [["pos", "rsrp", "cell"], *[["x" * 32_000] * 3] * 30_000]
    ),
    "xlsx of many texts": lambda: changed(
        workbook(ROWS), b'uniqueCount="5', b'uniqueCount="500000000'
    ),
    "gzip": lambda: gzip.compress(b"position_m,rsrp\n") + gzip.compress(b"1,-70\n" * 10**6) * 500,
    "gzip of one line": lambda: gzip.compress(bytes(10**7)) * 300,
}
_CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
from plql.app.cli import main
main()
"""


@pytest.mark.parametrize("kind", HUGE)
def test_it_is_refused_by_its_size(kind):
    with pytest.raises(plql.InputError, match="the limit"):
        read(HUGE[kind](), {"log.spacing_m": 1} if "np" in kind or "mat" in kind else {})


@pytest.mark.slow
@pytest.mark.parametrize("kind", HUGE)
def test_also_with_two_gigabytes_of_memory(kind):
    Path("log").write_bytes(HUGE[kind]())
    words = [sys.executable, "-c", _CAPPED, "road", "--log", "log", "--set", "log.spacing_m=1"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert (done.returncode, "limit" in done.stderr) == (2, True), done.stderr


def test_a_far_cell_is_named_and_a_near_one_is_no_obstacle():
    with pytest.raises(plql.InputError, match="cell XFD100000"):
        read(workbook(ROWS, XFD100000="?"))
    assert_same_road(read(workbook(ROWS, Z400="dry")), read(CLEAN))


def test_what_is_not_used_may_be_of_any_size():
    arrays = {column.name: column.to_numpy() for column in CLEAN}
    in_npz = npz(**{name: saved(np.save, a) for name, a in arrays.items()}, H=npy((360, 10**8)))
    in_mat = (
        saved(savemat, arrays) + mat(360, 10**6, name=b"chan") + mat(9, 10**8, kind=2, name=b"rays")
    )
    for content, skipped in ((in_npz, "H [360, 100000000]"), (in_mat, "rays [9, 100000000] (too")):
        assert_same_road(found := read(content), read(CLEAN))
        assert skipped in str(found.radio_map.notes)


def test_a_log_must_fit_in_the_memory_that_is_free(monkeypatch):
    content = saved(np.save, np.random.default_rng(0).normal(-80, 8, (250_000, 2)))
    monkeypatch.setattr(limits, "spare_bytes", lambda: 10**7)
    with pytest.raises(plql.InputError, match="free memory"):
        read(content, {"log.spacing_m": 1})
