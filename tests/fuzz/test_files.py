"""Captures and backups, however they were spoiled."""

import json
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from osysd.cli.capture import read_capture
from osysd.core.errors import BadRequest, StartupError
from osysd.core.text import read_json_object
from osysd.devices.linax.backup import _read_document
from osysd.devices.linax.parameters import PARAMETERS
from osysd.devices.registry import FAMILIES
from osysd.journal.backup import RESTORE_GAP, copy_journal
from tests.fuzz.inputs import arbitrary, fuzz, memory_in_proportion_to
from tests.fuzz.test_codecs import DECODERS

CAPTURES = [
    b"30 31 1b 41 0d",
    b"0x30,0x31 # poll\n\\x0d",
    b"b'01\\x1bA\\r'",
    b"00000000: 3031 1b41 0d  01.A.",
    b"00000000  30 31 1b 41 0d  |01.A.|\n00000005",
    b"2026-03-02T14:22:07Z > 30 31 0d # ping",
    b'TRACE {"hex": "30310d", "direction": "out", "time": "14:22"}',
    b'EVENT {"raw": null, "time": "14:22"}',
]
JSON_TOKENS = [b"null", b"[", b'{"a":', b"1e999", b"\\ud800", b'"', b"9" * 5000, b"[" * 5000]
HEAD = {"format": "osysd-linax-backup", "version": 1}
BACKUP = json.dumps(HEAD | {"parameters": {"text.line1": "A", "blue.filter": 5, "system.speed1": 60}})
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=3,
)


@pytest.mark.filterwarnings("ignore:.*invalid.* escape sequence:DeprecationWarning")
@fuzz
@given(arbitrary(CAPTURES, JSON_TOKENS))
@example(b'{"a":' + b"[" * 5000)
@example(b'{"hex": "30", "time": 5}')
@example(b"00000000: " + b"30" * 100 + b"z")
def test_any_capture_is_read_or_refused(data):
    with memory_in_proportion_to(data), suppress(BadRequest):
        chunks = read_capture(data.decode(errors="replace"))
        assert any(chunk.data for chunk in chunks)
        assert all(isinstance(chunk.time, str) for chunk in chunks)


@pytest.mark.parametrize("protocol", [name for name, family in FAMILIES.items() if family.survey])
@fuzz
@given(
    arbitrary([frame for _, frames in DECODERS.values() for frame in frames]),
    st.sampled_from([True, False, None]),
)
def test_every_captured_byte_is_explained_once(protocol, data, sent):
    family = FAMILIES[protocol]
    settings = family.bus_settings.model_validate({"protocol": protocol, "port": "sim://"})
    assert b"".join(piece.raw for piece in family.explain(settings, data, sent)) == data


@fuzz
@given(
    arbitrary([BACKUP.encode()], JSON_TOKENS)
    | st.dictionaries(st.sampled_from(list(PARAMETERS)), VALUES, min_size=1, max_size=5).map(
        lambda values: json.dumps(HEAD | {"parameters": values}).encode()
    )
)
def test_any_recorder_backup_is_read_or_refused(data):
    with memory_in_proportion_to(data), suppress(BadRequest):
        for parameter, encoded in _read_document(read_json_object(data, "the backup")).items():
            assert encoded is None or len(encoded) == parameter.format.size


@pytest.fixture(scope="module")
def journal_backup(tmp_path_factory):
    path = tmp_path_factory.mktemp("backup") / "backup.sqlite3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((Path(__file__).parents[1] / "journal/format_1.sql").read_text())
    return path.read_bytes()


@fuzz
@given(st.data())
def test_any_journal_backup_is_restored_or_refused_with_nothing_left_behind(journal_backup, data):
    spoiled = bytearray(journal_backup)
    # Most of the file is empty space, where damage changes nothing.
    used = [*range(100), *(position for position, byte in enumerate(spoiled) if byte)]
    for position, byte in data.draw(
        st.lists(st.tuples(st.sampled_from(used), st.integers(0, 255)), max_size=4)
    ):
        spoiled[position] = byte
    cut = st.integers(0, len(spoiled)).map(lambda size: spoiled[:size])
    content = data.draw(st.just(spoiled) | cut | st.binary())
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "backup"), Path(folder, "journal")
        source.write_bytes(content)
        with memory_in_proportion_to(content):
            try:
                copy_journal(source, target, RESTORE_GAP)
            except StartupError:
                assert not target.exists()
            else:
                assert target.exists()


def test_a_journal_backup_whose_schema_is_not_utf_8_is_refused(journal_backup, tmp_path):
    (tmp_path / "backup").write_bytes(journal_backup.replace(b"CREATE TABLE", b"CREATE \xa2ABLE"))
    with pytest.raises(StartupError, match="damaged"):
        copy_journal(tmp_path / "backup", tmp_path / "journal")
