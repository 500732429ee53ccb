import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, plql_cli

import plql
from plql.fleet.enodeb import update_log
from plql.fleet.enodeb.update_log import HEADER, UPDATE


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    out = tmp_path_factory.mktemp("audited")
    plql.run_training(backend="local", transitions=5000, overrides=SMALL, audit=True, out=out)
    return out


@pytest.fixture
def records(audited, monkeypatch):
    monkeypatch.setattr(update_log, "_CHUNK", 777)  # so that the seams are tested too
    shutil.copytree(audited, "run")
    return np.fromfile("run/updates.log", UPDATE, offset=len(HEADER))


def audit_with(records):
    Path("run/updates.log").write_bytes(HEADER + records.tobytes())
    return plql.audit_run("run")


def test_an_untouched_log_passes(records):
    result = audit_with(records)
    assert (result["serializable"], result["lost_updates"], result["updates"]) == (True, 0, 5000)


@pytest.mark.parametrize("index", [0, 777, 4999])
def test_a_dropped_or_doubled_record_fails(records, index):
    dropped = audit_with(np.delete(records, index))
    doubled = audit_with(np.insert(records, index, records[index]))
    assert not any(r["serializable"] or r["exactly_once"] for r in (dropped, doubled))
    assert (dropped["lost_updates"], doubled["lost_updates"]) == (0, 1)


def test_swapped_records_are_out_of_order(records):
    records[[3, 4]] = records[[4, 3]]
    assert not audit_with(records)["exactly_once"]


def test_a_change_to_any_byte_of_a_record_fails(records):
    for byte in range(UPDATE.itemsize):
        changed = records.copy()
        changed.view(np.uint8)[2500 * UPDATE.itemsize + byte] ^= 0xC1
        assert not audit_with(changed)["serializable"], byte


def test_the_replay_sees_a_changed_reward_without_the_checksum(records):
    records["transition"]["reward_gbit"][-1] += 1
    assert not audit_with(records)["tables_equal"]


def test_exit_codes(records):
    assert plql_cli("audit", "run").returncode == 0
    audit_with(records[1:])
    failed = plql_cli("audit", "run", "--json")
    assert (failed.returncode, json.loads(failed.stdout)["serializable"]) == (1, False)
    Path("run/updates.log").unlink()
    with pytest.raises(plql.InputError, match="--audit"):
        plql.audit_run("run")
