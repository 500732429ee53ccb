"""A small log that is in order, and ways to write and compare logs."""

import io
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import xlsxwriter

from plql.app.api.inputs import gather
from plql.core.config import validate
from plql.logs.measured import measured_log

LIMITS = {"road.zone_m": 20, "log.floor_db": -110, "log.ceiling_db": -65}
_numbers = count()


def clean():
    """Six drives of 300 m, on which cell 11 fades and cell 22 grows."""
    trip, step, cell = np.mgrid[:6, :30, :2].reshape(3, -1)
    columns = {"trip": trip, "time_s": step, "position_m": 10 * step, "pci": 11 + 11 * cell}
    return pl.DataFrame(columns | {"rsrp": np.where(cell, step - 99, -70 - step)})


def read(log, values=(), like=None):
    """From a table, which is saved as CSV; from a file's content; or from all that `log=` takes."""
    if isinstance(log, pl.DataFrame):
        log = log.write_csv()
    if isinstance(log, str | bytes):
        content = log
        log = Path(f"log-{next(_numbers)}")
        log.write_bytes(content.encode() if isinstance(content, str) else content)
    return measured_log(validate(gather(None, LIMITS | dict(values), {"log.file": log})), like)


def measured_drives(settings, like=None):
    return measured_log(settings, like, for_replay=True)[:2]


def warnings_of(found):
    return "\n".join(note for note in found.radio_map.notes if note.startswith("warning: "))


def samples_of(found):
    """Each sample's time, position and {beam: value}."""
    drives = found.drives
    beams = found.radio_map.beams()
    values = [
        (beams[n], round(float(v), 3)) for n, v in zip(drives.beam, drives.value, strict=True)
    ]
    heard = [
        dict(values[a:b]) for a, b in zip(drives.first_value, drives.first_value[1:], strict=False)
    ]
    return list(zip(drives.time_s.round(6), drives.position_m.round(4), heard, strict=True))


def assert_same_road(ours, theirs):
    assert ours.radio_map.link_names() == theirs.radio_map.link_names()
    assert ours.radio_map.probabilities.tolist() == theirs.radio_map.probabilities.tolist()
    assert samples_of(ours) == samples_of(theirs)


def saved(save, *arguments, **keywords):
    save(buffer := io.BytesIO(), *arguments, **keywords)
    return buffer.getvalue()


def hdf5(**arrays):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for name, array in arrays.items():
            file[name] = array
    return buffer.getvalue()


def mat73(**arrays):
    """As MATLAB writes them: transposed, and text as a cell array of 16-bit codes."""
    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if array.dtype.kind in "OU":
                for text in set(array):
                    file[f"#refs#/{name}{text}"] = np.frombuffer(text.encode("utf-16-le"), "<u2")[
                        :, None
                    ]
                    file[f"#refs#/{name}{text}"].attrs["MATLAB_class"] = np.bytes_("char")
                array = np.array(
                    [file[f"#refs#/{name}{text}"].ref for text in array], h5py.ref_dtype
                )
            file[name] = np.atleast_2d(array).T
    return b"MATLAB 7.3 MAT-file".ljust(512) + buffer.getvalue()[512:]


def workbook(rows, **cells):
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        for name, value in cells.items():
            sheet.write(name, value)
    return buffer.getvalue()
