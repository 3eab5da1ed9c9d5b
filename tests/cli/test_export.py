import csv
import io
import json
import sqlite3
from contextlib import closing
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from osysd.cli import main
from osysd.core.events import Event, StoredEvent
from osysd.journal.backup import RESTORE_GAP, copy_journal
from osysd.journal.export import Exporter
from osysd.journal.store import CommandRecord
from tests.rig import open_journal

AWKWARD = ["=1+1", "+33", "-2", "@A1", " =1", "\t=1", "\r=1"]


@pytest.fixture
def export(clock, tmp_path, capsysbinary):
    """The journal stays open, as under a running server."""
    (tmp_path / "osysd.toml").write_text('[server]\ntimezone = "Europe/Paris"')
    journal = open_journal(clock, tmp_path / "journal.sqlite3")
    journal.append(
        "shop", "door", [Event("badge", {"text": "007"}, "2026-03-01T23:59:58+01:00", ("degraded",))]
    )
    clock.run(86_400)
    journal.append("shop", "press", [Event("barcode", {"text": text}) for text in [*AWKWARD, 'é;"a",\nb']])
    journal.append(
        "ovens",
        "oven",
        [Event("measurement", {"values": {"blue": -1.5, "red": None}, "units": {"blue": "°C"}})],
    )
    clock.run(0)

    def export(*options, status=0):
        assert main(["export", "-c", str(tmp_path / "osysd.toml"), *map(str, options)]) == status
        captured = capsysbinary.readouterr()
        return (captured.err if status else captured.out).decode()

    return export


def rows(text, **dialect):
    return list(csv.DictReader(io.StringIO(text, newline=""), **dialect))


def test_text_stays_text(export):
    assert [row["text"] for row in rows(export("--type", "barcode"))] == [f"'{text}" for text in AWKWARD] + [
        'é;"a",\nb'
    ]


def test_json_lines_are_the_events_unchanged(export):
    events = [json.loads(line) for line in export("--format", "jsonl", "--device", "pr*").splitlines()]
    assert [event["data"]["text"] for event in events][:-1] == AWKWARD


def test_french_excel_gets_a_mark_semicolons_commas_and_local_times(export):
    text = export("--format", "excel-fr")
    assert text.startswith("\ufeffid;time;")
    badge, *_, blue, red = rows(text, delimiter=";")
    assert (badge["time"], badge["device_time"], badge["text"]) == (
        "02/03/2026 15:22:07",
        "01/03/2026 23:59:58",
        "007",
    )
    assert [(row["channel"], row["value"], row["unit"]) for row in (blue, red)] == [
        ("blue", "-1,5", "°C"),
        ("red", "", ""),
    ]


def test_leading_zeros_can_be_kept(export):
    assert rows(export("--keep-zeros"))[0]["text"] == '="007"'


def test_times_with_no_offset_are_the_sites(export):
    assert len(rows(export("--until", "2026-03-02T15:23"))) == 1
    assert rows(export("--until", "2026-03-02T15:22")) == []
    assert len(rows(export("--since", "2026-03-03", "--type", "badge,barcode"))) == 8


def test_mistakes_are_named_and_nothing_is_overwritten(export, tmp_path):
    assert "such as 2026-03-02" in export("--since", "01/13/2026", status=1)
    assert "did you mean badge" in export("--type", "badges", status=1)
    assert "no journal at" in export("--journal", tmp_path / "none", status=1)
    assert "not overwritten" in export("-o", tmp_path / "journal.sqlite3", status=1)
    assert len(rows(export())) == 11


def test_a_backup_is_never_overwritten_whatever_its_name(export, tmp_path, capsysbinary):
    backup = tmp_path / "monday"
    assert main(["backup", "-c", str(tmp_path / "osysd.toml"), str(backup)]) == 0
    before = backup.read_bytes()
    assert "was not overwritten" in export("-o", backup, status=1)
    assert backup.read_bytes() == before


def test_a_filter_that_cannot_apply_is_refused(export):
    assert "--type" in export("--commands", "--type", "badge", status=1)
    assert "--text" in export("--commands", "--text", "007", status=1)


def test_entries_are_found_by_their_text(export):
    assert [row["id"] for row in rows(export("--text", "007"))] == ["1"]
    assert rows(export("--text", "7")) == []


def test_new_columns_follow_the_released_ones(export):
    (row,) = rows(export("--type", "badge"))
    assert list(row)[13:] == ["raw", "happened", "journal"]
    assert row["journal"] == json.loads(export("--type", "badge", "--format", "jsonl"))["journal"]


def test_french_excel_tells_the_two_halves_of_the_repeated_hour_apart():
    exporter = Exporter("excel-fr", ZoneInfo("Europe/Paris"))
    summer, winter = "2026-10-25T00:40:00.000Z", "2026-10-25T01:10:00.000Z"
    body = {"id": 1, "site": "s", "bus": "b", "device": "d", "type": "badge", "data": {}, "flags": []}
    body |= {"raw": None, "time": winter}
    bodies = [
        body | {"device_time": summer, "happened": summer},
        body | {"device_time": None, "happened": winter},
    ]
    events = [StoredEvent(1, winter, "d", "badge", json.dumps(each)) for each in bodies]
    columns = ("happened", "happened_offset", "device_time_offset", "time_offset")
    assert [
        [row[name] for name in columns]
        for row in rows(exporter.heading() + exporter.events(events), delimiter=";")
    ] == [
        ["25/10/2026 02:40:00", "UTC+02:00", "UTC+02:00", "UTC+01:00"],
        ["25/10/2026 02:10:00", "UTC+01:00", "", "UTC+01:00"],
    ]
    record = CommandRecord(1, summer, "me", "d", "buzz", "{}", "ok")
    (row,) = rows(exporter.heading(CommandRecord._fields) + exporter.commands([record]), delimiter=";")
    assert list(row.items())[-2:] == [("outcome", "ok"), ("time_offset", "UTC+02:00")]


def test_another_user_creates_nothing_beside_a_stopped_journal(export, tmp_path, monkeypatch):
    stopped = tmp_path / "stopped" / "journal.sqlite3"
    stopped.parent.mkdir()
    with (
        closing(sqlite3.connect(tmp_path / "journal.sqlite3")) as live,
        closing(sqlite3.connect(stopped)) as copy,
    ):
        live.backup(copy)
        copy.execute("PRAGMA journal_mode = WAL")
    monkeypatch.setattr("os.geteuid", lambda: stopped.stat().st_uid + 1)
    assert len(rows(export("--journal", stopped))) == 11
    assert list(stopped.parent.iterdir()) == [stopped]


def test_restored_events_keep_the_journal_that_gave_their_ids(export, clock, tmp_path):
    first = rows(export())[0]["journal"]
    copy_journal(tmp_path / "journal.sqlite3", tmp_path / "restored.sqlite3", RESTORE_GAP)
    restored = open_journal(clock, tmp_path / "restored.sqlite3")
    restored.append("shop", "door", [Event("badge", {"text": "008"})])
    clock.run(0)
    badges = rows(export("--journal", tmp_path / "restored.sqlite3", "--type", "badge"))
    assert [row["journal"] for row in badges] == [first, restored.id] != [first, first]


def sheets(path):
    return [list(sheet.iter_rows()) for sheet in openpyxl.load_workbook(path)]


def test_a_workbook_has_text_dates_and_numbers_and_no_formula(export, tmp_path):
    export("-o", tmp_path / "hours.XLSX")
    ((heading, badge, *codes, blue, _),) = sheets(io.BytesIO((tmp_path / "hours.XLSX").read_bytes()))
    assert [cell.value for cell in heading[-2:]] == ["happened_offset", "label"]
    assert (badge[6].value, badge[10].value) == ("007", datetime(2026, 3, 1, 23, 59, 58))
    assert [unescape(row[6].value) for row in codes] == [*AWKWARD, 'é;"a",\nb']
    assert {row[6].data_type for row in codes} == {"s"}
    assert blue[8].value == -1.5


def test_a_full_sheet_goes_on_in_the_next(export, tmp_path, monkeypatch):
    monkeypatch.setattr("osysd.journal.workbook.MOST_ROWS", 5)
    export("-o", tmp_path / "hours.xlsx")
    ids = [[row[0].value for row in sheet] for sheet in sheets(tmp_path / "hours.xlsx")]
    assert ids == [["id", 1, 2, 3, 4], ["id", 5, 6, 7, 8], ["id", 9, 10, 10]]


def test_the_name_of_the_file_chooses_the_format_unless_one_is_given(export, tmp_path):
    export("-o", tmp_path / "a.jsonl")
    export("-o", tmp_path / "b.xlsx", "--format", "csv")
    assert [(tmp_path / name).read_text()[:4] for name in ("a.jsonl", "b.xlsx")] == ['{"id', "id,t"]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (
            ["--device", "Dor"],
            "warning: no device matches 'Dor', so the export is empty; did you mean door?\n",
        ),
        (
            ["--since", "03/04/2026"],
            "warning: since 03/04/2026 was read as 3 April 2026, with the day first\n",
        ),
        (["--device", "door", "--since", "2026-03"], ""),
    ],
)
def test_warnings_go_to_standard_error(export, tmp_path, capsysbinary, options, said):
    assert main(["export", "-c", str(tmp_path / "osysd.toml"), *options]) == 0
    assert capsysbinary.readouterr().err.decode() == said


def test_a_renamed_device_keeps_its_events_and_gives_them_its_label(export, tmp_path):
    (tmp_path / "osysd.toml").write_text(
        '[bus.shop]\nprotocol = "osys"\nport = "sim://"\n'
        '[device.gate]\nbus = "shop"\naddress = 1\nformerly = ["door"]\nlabel = "Entrée"\n',
        encoding="utf-8",
    )
    export("--device", "gate", "-o", tmp_path / "hours.xlsx")
    ((_, row),) = sheets(tmp_path / "hours.xlsx")
    assert (row[4].value, row[-1].value) == ("door", "Entrée")
