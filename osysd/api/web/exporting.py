"""Sends an export, no faster than its client takes it."""

from twisted.internet.defer import Deferred, DeferredLock

from osysd.api.web.call import Call
from osysd.core.errors import Internal
from osysd.core.events import EventFilter
from osysd.journal.export import Exporter
from osysd.journal.workbook import CONTENT_TYPE, Workbook

_PAGE = 500
#: Compressing a large workbook holds a reader's thread for long, and subscriptions need the others.
_compressing = DeferredLock()


async def send_text(call: Call, wanted: EventFilter, exporter: Exporter) -> None:
    journal, is_json = call.gateway.journal, exporter.format == "jsonl"
    _name_file(call, "jsonl" if is_json else "csv")
    call.begin_stream("application/jsonl" if is_json else "text/csv; charset=utf-8")
    call.write(exporter.heading())
    position, last = 0, journal.last_id
    while position < last and call.open:
        events, position = await journal.read_page(wanted, position, _PAGE)
        call.write(await journal.readers.run(exporter.events, call.session.visible(events)))
        await _drained(call)
    call.end_stream()


async def send_workbook(call: Call, wanted: EventFilter) -> None:
    readers = call.gateway.journal.readers
    try:
        book = await readers.run(Workbook, call.gateway.zone, call.gateway.labels)
        try:
            await _fill_and_send(call, wanted, book)
        finally:
            await readers.run(book.discard)
    except OSError as error:
        raise Internal(f"cannot make the workbook in the temporary folder: {error.strerror}") from None


async def _fill_and_send(call: Call, wanted: EventFilter, book: Workbook) -> None:
    journal = call.gateway.journal
    position, last = 0, journal.last_id
    while position < last and call.open:
        events, position = await journal.read_page(wanted, position, _PAGE)
        await journal.readers.run(book.events, call.session.visible(events))
    async with _compressing:
        if call.open:
            await journal.readers.run(book.finish)
    if not call.open:
        return
    _name_file(call, "xlsx")
    call.begin_stream(CONTENT_TYPE)
    while (part := await journal.readers.run(book.read)) and call.open:
        call.request.write(part)
        await _drained(call)
    call.end_stream()


def _name_file(call: Call, suffix: str) -> None:
    call.request.setHeader("Content-Disposition", f"attachment; filename=events.{suffix}")


async def _drained(call: Call) -> None:
    while call.congested and call.open:
        changed: Deferred[None] = Deferred()
        call.on_flow = lambda changed=changed: None if changed.called else changed.callback(None)  # type: ignore[misc]
        await changed
