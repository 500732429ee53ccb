"""The file in which HTTP's reports wait for a checkpoint."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import plql
from plql.service.vehicles.outbox import Outbox

SIZE = 4
RECORD = st.binary(min_size=SIZE, max_size=SIZE)
REPORTS = st.lists(st.lists(RECORD, min_size=1, max_size=3).map(b"".join), min_size=1, max_size=6)


def held(outbox):
    return outbox.client, outbox.saved, outbox.records(outbox.saved, 1000)


@given(REPORTS, st.data())
def test_a_kill_at_any_byte_keeps_each_report_that_was_added_and_no_part_of_another(reports, data):
    *added, torn = reports
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "outbox.log")
        outbox = Outbox(SIZE, path)
        for report in added:
            outbox.add(report)
            outbox.mark_saved(data.draw(st.integers(0, outbox.posted)))
        before = held(outbox)
        assert before[2] == b"".join(added)[SIZE * outbox.saved :]
        size = path.stat().st_size
        outbox.add(torn)
        outbox.close()
        whole = path.read_bytes()
        path.write_bytes(whole[: data.draw(st.integers(size, len(whole) - 1))])

        resumed = Outbox(SIZE, path)
        assert held(resumed) == before
        resumed.mark_saved(resumed.posted)
        resumed.close()
        assert not path.exists()


@pytest.mark.parametrize("at", [0, 17, 25, -1])
def test_a_changed_byte_is_refused_and_the_file_is_kept(at):
    path = Path("outbox.log")
    outbox = Outbox(SIZE, path)
    outbox.add(b"12345678")
    outbox.close()
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)
    with pytest.raises(plql.InputError, match="is damaged"):
        Outbox(SIZE, path)
    assert path.read_bytes() == data
