"""What the recorder's longer commands return."""

from osysd.core.results import (
    ANYTHING,
    BOOLEAN,
    HEX,
    INTEGER,
    MOMENT,
    NUMBER,
    TEXT,
    list_of,
    one_of,
    record,
    table_of,
)

_WARNING = TEXT("warning", "if the link is cut", optional=True)

MEASURE = (
    table_of(NUMBER.or_null)("values", "by channel"),
    table_of(TEXT.or_null)("units"),
    one_of("good", "bad")("quality"),
    table_of(TEXT)("qualities"),
    list_of(TEXT)("alarms", "those that are active"),
    table_of(BOOLEAN)("inputs"),
    table_of(BOOLEAN)("outputs"),
    INTEGER("paper_left", "in cm"),
    BOOLEAN.or_null("speed2_selected"),
    BOOLEAN.or_null("slow_feed_selected"),
    INTEGER("limit_bits"),
)
PARAMETERS = (
    list_of(record(TEXT("name"), TEXT("accepts"), TEXT.or_null("unit"), BOOLEAN("read_only"), TEXT("help")))(
        "parameters"
    ),
)
GET = (
    ANYTHING("value", "its type depends on the parameter"),
    TEXT.or_null("unit"),
    HEX("raw", "if the value is null because the bytes mean nothing", optional=True),
)
SET = (
    *GET,
    BOOLEAN("verified", "whether it was read back the same"),
    BOOLEAN("link_cut", optional=True),
    _WARNING,
)
BACKUP = (
    TEXT("format", "the whole result is the document that `restore` takes"),
    INTEGER("version"),
    TEXT("device"),
    MOMENT("created"),
    INTEGER("software_version"),
    table_of(ANYTHING)("parameters"),
    table_of(HEX)("invalid", "the bytes of each parameter that could not be restored"),
    list_of(TEXT)("not_fitted", optional=True),
)
RESTORE = (
    list_of(record(TEXT("name"), ANYTHING("from"), ANYTHING("to")))("differences"),
    INTEGER("written"),
    INTEGER("unchanged"),
    list_of(TEXT)("skipped"),
    BOOLEAN("dry_run"),
    BOOLEAN("link_cut"),
    _WARNING,
    list_of(TEXT)("ignored", "the document's unknown keys", optional=True),
)
