import io
import json
import re
import zipfile
from hashlib import sha256

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli

from edge_pv import InputError
from edge_pv.bundle import archive, signing
from edge_pv.bundle.file import parse_bundle, starter_bundle


def test_the_starter_is_small_and_from_licensed_sites():
    starter = starter_bundle()
    assert len(starter.data) < 2e6
    sites = starter.manifest.settings["sites"]
    farms = {name for name in sites if re.fullmatch(r"[a-z0-9]+(sf\d?|h1)", name)}
    data_sets = {name.split("-")[0] for name in sites if name not in farms}
    assert data_sets == {"pvod", "aew", "wolfsbach", "ausgrid", "pvdaq"}
    assert len(farms) == 15
    shown = cli("bundle", "show")
    assert all(name in shown for name in ("PVOD", "AEW", "Allwang", "Ausgrid", "NREL", "AEMO"))


def test_a_bundle_is_json_arrays_and_onnx(bundle):
    members = archive.unpack(bundle.data)
    assert {name.rpartition(".")[2] for name in members} == {"json", "npy", "onnx"}
    onnx.checker.check_model(members["cnn.onnx"])


def test_show_describes_it(bundle, tmp_path):
    bundle.save(tmp_path / "a.epv")
    text = cli("bundle", "show", tmp_path / "a.epv")
    assert all(
        part in text
        for part in (bundle.id, "9.8 kW", "15 min", "at a tilt of", "Clear-sky persistence")
    )
    assert json.loads(cli("bundle", "show", tmp_path / "a.epv", "--json"))["format"] == 4


def test_a_pickled_array_is_never_loaded():
    buffer = io.BytesIO()
    np.save(buffer, np.array([print], object))
    with pytest.raises(InputError, match="not a plain float32 array"):
        archive.array_from_bytes("a.npy", buffer.getvalue())


def test_a_changed_member_fails_its_checksum(bundle):
    members = archive.unpack(bundle.data)
    members["bands.npy"] = members["bands.npy"][:-1] + b"\1"
    with pytest.raises(InputError, match="checksum"):
        parse_bundle(archive.pack(members))


def test_an_archive_may_not_have_countless_members():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as packed:
        for number in range(3000):
            packed.writestr(f"a.{number}", b"")
    with pytest.raises(InputError, match="members"):
        archive.unpack(buffer.getvalue())


@given(st.integers(0, 10**6), st.binary(min_size=1, max_size=8))
def test_damage_anywhere_is_refused_or_harmless(at, junk):
    data = starter_bundle().data
    at %= len(data)
    try:
        assert parse_bundle(data[:at] + junk + data[at + len(junk) :]).id == starter_bundle().id
    except InputError as error:
        assert str(error)


def test_keygen_sign_and_verify(bundle, tmp_path):
    file, ours, theirs = (tmp_path / name for name in ("a.epv", "ours", "theirs"))
    bundle.save(file)
    for name in (ours, theirs):
        cli("bundle", "keygen", name)
    assert ours.with_suffix(".key").stat().st_mode & 0o077 == 0
    assert "exists" in cli("bundle", "keygen", ours, fails=True)
    assert "not signed" in cli("bundle", "verify", file, "--key", f"{ours}.pub", fails=True)
    assert "private key" in cli("bundle", "sign", file, "--key", f"{ours}.pub", fails=True)
    for _ in range(2):
        cli("bundle", "sign", file, "--key", f"{ours}.key")
    assert (
        sha256(signing.split_signed(file.read_bytes())[0]).digest() == sha256(bundle.data).digest()
    )
    assert bundle.id in cli("bundle", "verify", file, "--key", f"{ours}.pub")
    assert "no trusted key" in cli("bundle", "verify", file, "--key", f"{theirs}.pub", fails=True)


@pytest.mark.parametrize(
    "damage",
    [{"reaches": [0, 0]}, {"limit": -1}, {"days": "many"}, {"fits": []}, {"reaches": [1] * 999}],
)
def test_an_impossible_array_model_is_refused(bundle, damage):
    members = archive.unpack(bundle.data)
    members["array.json"] = json.dumps(json.loads(members["array.json"]) | damage).encode()
    manifest = json.loads(members["manifest.json"])
    manifest["checksums"]["array.json"] = sha256(members["array.json"]).hexdigest()
    with pytest.raises(InputError, match="its model is malformed"):
        parse_bundle(archive.pack(members | {"manifest.json": json.dumps(manifest).encode()}))
