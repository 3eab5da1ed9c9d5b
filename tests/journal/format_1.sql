-- A journal of format 1, as osysd 1.0.0 left it when it was killed. Never edit or regenerate it.
PRAGMA journal_mode = wal;
PRAGMA application_id = 1330862419;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE by_device (device TEXT, id INTEGER, PRIMARY KEY (device, id)) WITHOUT ROWID;
CREATE TABLE commands (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time TEXT NOT NULL, client TEXT NOT NULL, device TEXT NOT NULL, command TEXT NOT NULL,
    arguments TEXT NOT NULL, outcome TEXT NOT NULL
);
INSERT INTO "commands" VALUES(1,'2026-12-21T02:57:30.895Z','local (control 127.0.0.1)','door','sim-swipe','{"text": "007"}','ok');
INSERT INTO "commands" VALUES(2,'2026-12-21T02:57:30.973Z','local (control 127.0.0.1)','door','display','{"text": "Bonjour"}','ok');
INSERT INTO "commands" VALUES(3,'2026-12-21T02:57:31.087Z','local (control 127.0.0.1)','door','sim-cable','{"plugged": "off"}','ok');
INSERT INTO "commands" VALUES(4,'2026-12-21T02:57:34.590Z','local (control 127.0.0.1)','door','sim-swipe','{"text": "1002"}','ok');
INSERT INTO "commands" VALUES(5,'2026-12-21T02:57:37.592Z','local (control 127.0.0.1)','door','sim-cable','{"plugged": "on"}','ok');
INSERT INTO "commands" VALUES(6,'2026-12-21T02:57:39.238Z','local (control 127.0.0.1)','door','sim-scan','{"text": "degraded"}','ok');
CREATE TABLE consumers (name TEXT PRIMARY KEY, acknowledged INTEGER NOT NULL, seen TEXT NOT NULL);
INSERT INTO "consumers" VALUES('payroll',3,'2026-12-21T02:57:30.972Z');
CREATE TABLE events (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    time TEXT NOT NULL, device TEXT NOT NULL, type TEXT NOT NULL, json TEXT NOT NULL
);
INSERT INTO "events" VALUES(1,'2026-12-21T02:57:29.888Z','door','online','{"id": 1, "time": "2026-12-21T02:57:29.888Z", "site": "lyon", "bus": "shop", "device": "door", "type": "online", "data": {}, "device_time": null, "flags": [], "raw": null}');
INSERT INTO "events" VALUES(2,'2026-12-21T02:57:29.923Z','door','init','{"id": 2, "time": "2026-12-21T02:57:29.923Z", "site": "lyon", "bus": "shop", "device": "door", "type": "init", "data": {}, "device_time": null, "flags": [], "raw": "3031494e49540d5017"}');
INSERT INTO "events" VALUES(3,'2026-12-21T02:57:30.970Z','door','badge','{"id": 3, "time": "2026-12-21T02:57:30.970Z", "site": "lyon", "bus": "shop", "device": "door", "type": "badge", "data": {"text": "007"}, "device_time": null, "flags": [], "raw": "30311e3030370d445a"}');
INSERT INTO "events" VALUES(4,'2026-12-21T02:57:31.481Z','door','offline','{"id": 4, "time": "2026-12-21T02:57:31.481Z", "site": "lyon", "bus": "shop", "device": "door", "type": "offline", "data": {}, "device_time": null, "flags": [], "raw": null}');
INSERT INTO "events" VALUES(5,'2026-12-21T02:57:37.854Z','door','online','{"id": 5, "time": "2026-12-21T02:57:37.854Z", "site": "lyon", "bus": "shop", "device": "door", "type": "online", "data": {}, "device_time": null, "flags": [], "raw": null}');
INSERT INTO "events" VALUES(6,'2026-12-21T02:57:37.991Z','door','init','{"id": 6, "time": "2026-12-21T02:57:37.991Z", "site": "lyon", "bus": "shop", "device": "door", "type": "init", "data": {}, "device_time": null, "flags": [], "raw": "3031494e49540d5017"}');
INSERT INTO "events" VALUES(7,'2026-12-21T02:57:38.110Z','door','degraded_start','{"id": 7, "time": "2026-12-21T02:57:38.110Z", "site": "lyon", "bus": "shop", "device": "door", "type": "degraded_start", "data": {}, "device_time": "2026-12-21T03:57:32+01:00", "flags": ["degraded"], "raw": "30312344454255546030333a35373a33322d32313a31323a32360d4455"}');
INSERT INTO "events" VALUES(8,'2026-12-21T02:57:38.231Z','door','badge','{"id": 8, "time": "2026-12-21T02:57:38.231Z", "site": "lyon", "bus": "shop", "device": "door", "type": "badge", "data": {"text": "1002"}, "device_time": "2026-12-21T03:57:34+01:00", "flags": ["degraded"], "raw": "3031231e313030326030333a35373a33342d32313a31323a32360d430d"}');
INSERT INTO "events" VALUES(9,'2026-12-21T02:57:38.357Z','door','degraded_end','{"id": 9, "time": "2026-12-21T02:57:38.357Z", "site": "lyon", "bus": "shop", "device": "door", "type": "degraded_end", "data": {}, "device_time": "2026-12-21T03:57:37+01:00", "flags": ["degraded"], "raw": "30312346494e6030333a35373a33372d32313a31323a32360d3517"}');
INSERT INTO "events" VALUES(10,'2026-12-21T02:57:39.308Z','door','barcode','{"id": 10, "time": "2026-12-21T02:57:39.308Z", "site": "lyon", "bus": "shop", "device": "door", "type": "barcode", "data": {"text": "degraded"}, "device_time": null, "flags": [], "raw": "30311d64656772616465640d3270"}');
CREATE TABLE replies (key TEXT PRIMARY KEY, reply TEXT NOT NULL);
CREATE TABLE server (running INTEGER NOT NULL, indexed INTEGER NOT NULL);
INSERT INTO "server" VALUES(1,0);
CREATE TABLE sources (
    key TEXT PRIMARY KEY, last BLOB, in_doubt INTEGER NOT NULL, probed INTEGER NOT NULL
) WITHOUT ROWID;
INSERT INTO "sources" VALUES('shop/1',X'30311D64656772616465640D',1,0);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('events',10);
INSERT INTO "sqlite_sequence" VALUES('commands',6);
COMMIT;
