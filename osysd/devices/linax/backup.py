"""A recorder's settings as a document, and back."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from osysd.core.clock import iso_time
from osysd.core.commands import Result
from osysd.core.errors import BadRequest, OsysdError, OutcomeUnknown, Refused, did_you_mean, quoted
from osysd.devices.linax.parameters import CLOCK, FIRST_CHANNEL, LINK, PARAMETERS, PASSWORD, Parameter
from osysd.devices.linax.protocol import Recorder
from osysd.devices.linax.readdress import check_link, write_link

FORMAT = "osysd-linax-backup"
VERSION = 1

#: Not the password, as the read role may take a backup; not the clock, which would come back stale.
_SAVED = [p for p in PARAMETERS.values() if not p.read_only and p.field != CLOCK and p is not PASSWORD]
_SOFTWARE = PARAMETERS["system.software_version"]
_PROBLEMS_SHOWN = 10
_KEYS = ("format", "version", "device", "created", "software_version", "parameters", "invalid", "not_fitted")
_GROUPS = {name.partition(".")[0] for name in PARAMETERS}


async def backup(recorder: Recorder) -> Result:
    found: dict[Parameter, bytes] = {}
    not_fitted = []
    async with recorder.exclusive():
        for field, group in groupby(sorted([*_SAVED, _SOFTWARE], key=lambda p: p.field), lambda p: p.field):
            parameters = list(group)
            try:
                found |= await recorder.read_bytes(parameters)
            except Refused:
                # Every recorder has the system field and one pen. The other pens and the printer are options.
                if field <= FIRST_CHANNEL:
                    raise
                not_fitted.append(parameters[0].name.partition(".")[0])
    saved = [parameter for parameter in _SAVED if parameter in found]
    # What `restore` would refuse is kept apart, so that every backup can be restored.
    invalid = {p.name: found[p].hex() for p in saved if not _can_be_restored(p, found[p])}
    return {
        "format": FORMAT,
        "version": VERSION,
        "device": recorder.name,
        "created": iso_time(recorder.clock.wall()),
        "software_version": _SOFTWARE.format.decode(found[_SOFTWARE]),
        "parameters": {p.name: None if p.name in invalid else p.format.decode(found[p]) for p in saved},
        "invalid": invalid,
    } | ({"not_fitted": not_fitted} if not_fitted else {})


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
    result: Result = {
        "dry_run": dry_run,
        "differences": [
            {"name": p.name, "from": before[p.name], "to": p.format.decode(data)}
            for p, data in changes.items()
        ],
        "written": 0 if dry_run else len(changes),
        "unchanged": len(wanted) - len(changes),
        "skipped": [parameter.name for parameter in given if parameter not in wanted],
        "link_cut": warning is not None,
    }
    ignored = [key for key in document if key not in _KEYS]
    return result | ({"warning": warning} if warning else {}) | ({"ignored": ignored} if ignored else {})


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
    if astray := [key for key in document if key.partition(".")[0].strip().lower() in _GROUPS]:
        names = ", ".join(map(quoted, astray[:_PROBLEMS_SHOWN]))
        raise BadRequest(f'the backup has {names} outside "parameters", so nothing was written')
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
        done = 0
        for run in _neighbours(ordinary):
            data, names = b"".join(changes[p] for p in run), " and ".join(p.name for p in run)
            try:
                await recorder.write(run[0].field, run[0].offset, data, names)
            except OsysdError as error:
                left = order[done + len(run) :]
                raise _stopped(error, "Written, not verified", order[:done], run, left) from None
            done += len(run)
        if ordinary:
            # All that is wanted, as writing one parameter may have moved another.
            await _verify(
                recorder, {p: data for p, data in wanted.items() if p not in LINK}, ordinary, list(link)
            )
    try:
        return await write_link(recorder, link) if link else None
    except OsysdError as error:
        raise _stopped(error, "Written and verified", ordinary, list(link), []) from None


def _neighbours(parameters: list[Parameter]) -> list[list[Parameter]]:
    """Each run goes in one write, as a recorder may refuse a range of which only one end has moved."""
    runs: list[list[Parameter]] = []
    for parameter in parameters:
        if runs and (runs[-1][-1].field, runs[-1][-1].end) == (parameter.field, parameter.offset):
            runs[-1].append(parameter)
        else:
            runs.append([parameter])
    return runs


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
