"""A recorder's settings as a document, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

from osysd.core.clock import iso_time
from osysd.core.commands import Result
from osysd.core.errors import BadRequest, OsysdError, OutcomeUnknown, Refused, did_you_mean, quoted
from osysd.devices.linax.parameters import CLOCK, LINK, PARAMETERS, PASSWORD, Parameter
from osysd.devices.linax.protocol import Recorder
from osysd.devices.linax.readdress import check_link, write_link

FORMAT = "osysd-linax-backup"
VERSION = 1

#: Not the password, as the read role may take a backup; not the clock, which would come back stale.
_SAVED = [p for p in PARAMETERS.values() if not p.read_only and p.field != CLOCK and p is not PASSWORD]
_SOFTWARE = PARAMETERS["system.software_version"]
_PROBLEMS_SHOWN = 10


async def backup(recorder: Recorder) -> Result:
    async with recorder.exclusive():
        found = await recorder.read_bytes([*_SAVED, _SOFTWARE])
    # What `restore` would refuse is kept apart, so that every backup can be restored.
    invalid = {p.name: found[p].hex() for p in _SAVED if not _can_be_restored(p, found[p])}
    return {
        "format": FORMAT,
        "version": VERSION,
        "device": recorder.name,
        "created": iso_time(recorder.clock.wall()),
        "software_version": _SOFTWARE.format.decode(found[_SOFTWARE]),
        "parameters": {p.name: None if p.name in invalid else p.format.decode(found[p]) for p in _SAVED},
        "invalid": invalid,
    }


async def restore(recorder: Recorder, document: Mapping[str, Any], dry_run: bool, link: bool) -> Result:
    given = _read_document(document)
    wanted = {p: data for p, data in given.items() if data is not None and (link or p not in LINK)}
    check_link(recorder, wanted)
    async with recorder.exclusive():
        try:
            before = await recorder.read(wanted)
        except OsysdError as error:
            raise type(error)(f"{error}; nothing was written") from None
        changes = {p: data for p, data in wanted.items() if p.format.decode(data) != before[p.name]}
        warning = await _apply(recorder, wanted, changes) if changes and not dry_run else None
    return {
        "dry_run": dry_run,
        "differences": [
            {"name": p.name, "from": before[p.name], "to": p.format.decode(data)}
            for p, data in changes.items()
        ],
        "written": 0 if dry_run else len(changes),
        "unchanged": len(wanted) - len(changes),
        "skipped": [parameter.name for parameter in given if parameter not in wanted],
        "link_cut": warning is not None,
    } | ({"warning": warning} if warning else {})


def _can_be_restored(parameter: Parameter, data: bytes) -> bool:
    value = parameter.format.decode(data)
    try:
        return bool(parameter.format.decode(parameter.encode(value)) == value)
    except BadRequest:
        return False


def _read_document(document: Mapping[str, Any]) -> dict[Parameter, bytes | None]:
    """In the order of the addresses, which puts an input's type before its range. None is left alone."""
    if document.get("format") != FORMAT:
        raise BadRequest(f'the document is not a LINAX backup: its "format" must be "{FORMAT}"')
    version, values = document.get("version"), document.get("parameters")
    if type(version) is not int or version < 1:
        raise BadRequest(f"the backup's version must be a whole number from 1, not {quoted(version)}")
    if version > VERSION:
        raise BadRequest(
            f"the backup has format version {quoted(version)}, and this osysd reads up to {VERSION}: "
            "restore it with a newer osysd"
        )
    if not isinstance(values, dict) or not values:
        raise BadRequest('the backup needs "parameters": an object of names and values')
    encoded, problems = {}, []
    for name, value in values.items():
        try:
            encoded[name] = _encode(name, value)
        except BadRequest as error:
            problems.append(str(error))
        if len(problems) > _PROBLEMS_SHOWN:
            problems[-1] = "There are more faults"
            break
    if problems:
        raise BadRequest(f"the backup is not valid, so nothing was written: {'. '.join(problems)}")
    return {parameter: encoded[parameter.name] for parameter in _SAVED if parameter.name in encoded}


def _encode(name: str, value: Any) -> bytes | None:
    parameter = PARAMETERS.get(name)
    if parameter is None:
        raise BadRequest(f"no parameter {quoted(name)}{did_you_mean(name, PARAMETERS)}")
    if parameter not in _SAVED:
        raise BadRequest(
            f"{name} is read-only" if parameter.read_only else f"{name} is not restored: use set"
        )
    return None if value is None else parameter.encode(value)


async def _apply(
    recorder: Recorder, wanted: Mapping[Parameter, bytes], changes: Mapping[Parameter, bytes]
) -> str | None:
    """The link goes last, and only once all else is verified. Gives the warning if it is cut."""
    ordinary = [parameter for parameter in changes if parameter not in LINK]
    link = {parameter: data for parameter, data in changes.items() if parameter in LINK}
    order = [*ordinary, *link]
    async with recorder.changing(ordinary):
        for done, parameter in enumerate(ordinary):
            try:
                await recorder.write(parameter.field, parameter.offset, changes[parameter], parameter.name)
            except OsysdError as error:
                raise _stopped(
                    error, "Written, not verified", order[:done], [parameter], order[done + 1 :]
                ) from None
        if ordinary:
            # All that is wanted, as writing one parameter may have moved another.
            await _verify(
                recorder, {p: data for p, data in wanted.items() if p not in LINK}, ordinary, list(link)
            )
    try:
        return await write_link(recorder, link) if link else None
    except OsysdError as error:
        raise _stopped(error, "Written and verified", ordinary, list(link), []) from None


async def _verify(
    recorder: Recorder, wanted: Mapping[Parameter, bytes], written: list[Parameter], left: list[Parameter]
) -> None:
    try:
        after = await recorder.read(wanted)
    except OsysdError as error:
        progress = _progress({"Written, not verified": written, "Not sent": left})
        raise OutcomeUnknown(f"restore could not read back: {error}. {progress}") from None
    wrong = {p: value for p, data in wanted.items() if (value := p.format.decode(data)) != after[p.name]}
    if wrong:
        found = "; ".join(f"{p.name} is {after[p.name]!r}, not {value!r}" for p, value in wrong.items())
        progress = _progress(
            {"Written and verified": [p for p in written if p not in wrong], "Not sent": left}
        )
        raise Refused(f"{recorder.name} did not keep all that was restored: {found}. {progress}")


def _stopped(
    error: OsysdError, label: str, written: list[Parameter], failed: list[Parameter], left: list[Parameter]
) -> OsysdError:
    is_refusal = isinstance(error, Refused)
    progress = _progress({label: written, "Refused" if is_refusal else "In doubt": failed, "Not sent": left})
    total = len(written) + len(failed) + len(left)
    message = f"restore stopped after {len(written)} of {total} changes: {error}. {progress}"
    return Refused(message) if is_refusal else OutcomeUnknown(message)


def _progress(groups: Mapping[str, Sequence[Parameter]]) -> str:
    return ". ".join(
        f"{label}: {', '.join(p.name for p in group) or 'none'}" for label, group in groups.items()
    )
