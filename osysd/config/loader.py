"""Checks a whole configuration, and reports every problem in it at once."""

import os
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

import attrs
from pydantic import ValidationError

from osysd.api.access import Client
from osysd.api.mqtt.settings import MqttSettings
from osysd.bus.family import BusConfig, Family
from osysd.bus.settings import BusSettings, SerialSettings
from osysd.config.adapters import swap_warnings
from osysd.config.cures import bus_key_cures, port_cure, protocol_cure
from osysd.config.devices import check_devices, former_name_problems
from osysd.config.document import line_of, parse_toml
from osysd.config.outlets import modbus_problems, outlet_warnings, sink_problems
from osysd.config.refusals import refusals
from osysd.config.scopes import scope_warnings
from osysd.config.sections import LISTENERS, OFF, ClientSettings, ServerSettings
from osysd.core.endpoints import Listener
from osysd.core.errors import StartupError, did_you_mean, quoted
from osysd.core.files import read_text
from osysd.core.settings import Settings, check_name
from osysd.core.text import one_line
from osysd.core.tls import problem_with
from osysd.devices.registry import FAILED, FAMILIES, PROBLEMS
from osysd.outlets.modbus.settings import ModbusSettings
from osysd.outlets.sql.settings import SinkSettings
from osysd.outlets.sql.settings import resolved as resolved_sink

_SECTIONS = ("server", "bus", "device", "client", "mqtt", "sink", "modbus")
_PATH_OPTIONS = ("address", "privateKey", "certKey", "extraCertChain", "dhParameters")
_SHORTEST_SAFE_TOKEN = 16
_S = TypeVar("_S", bound=Settings)
_Key = tuple[str, ...]


@runtime_checkable
class _Listens(Protocol):
    """The settings of a bus whose devices connect to us."""

    @property
    def listen(self) -> str | None: ...


class ConfigError(StartupError):
    """One problem a line, each with the file, the key and the reason."""


@attrs.frozen
class Config:
    path: Path
    server: ServerSettings
    journal: Path
    #: Those that are on, by key.
    listeners: Mapping[str, Listener]
    buses: Mapping[str, BusConfig]
    clients: tuple[Client, ...]
    mqtt: MqttSettings | None
    warnings: tuple[str, ...]
    sinks: Mapping[str, SinkSettings] = attrs.Factory(dict)
    modbus: ModbusSettings | None = None
    #: The warnings that fail `check`: a bus cannot work, though the server can run the others.
    mistakes: tuple[str, ...] = ()


def load(path: Path) -> Config:
    try:
        text = read_text(path)
    except ValueError as error:
        raise ConfigError(str(error)) from None
    return parse(text, path)


def parse(text: str, path: Path) -> Config:
    """`path` names the file in messages, and anchors the relative paths in it."""
    try:
        document = parse_toml(text)
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None
    if not document:
        # A reload that caught a half-saved file would otherwise stop every bus.
        raise ConfigError(f"{path}: the file is empty; it needs a [bus.NAME] and a [device.NAME]")
    return _Loader(text, path).load(document)


class _Loader:
    def __init__(self, text: str, path: Path) -> None:
        self._text = text
        self._path = path
        self._folder = path.absolute().parent
        self._problems: list[str] = []
        self._warnings = list(PROBLEMS)
        self._mistakes: list[str] = []
        #: Who uses each port.
        self._taken: dict[object, str] = {}
        #: The path of each local serial port, by its bus's name.
        self._local_ports: dict[str, str] = {}

    def load(self, document: dict[str, Any]) -> Config:
        tables = self._table((), document)
        for name in tables.keys() - set(_SECTIONS):
            owner = "; it belongs under [server]" if name in ServerSettings.model_fields else ""
            self._refuse((name,), f"unknown section{owner or did_you_mean(name, _SECTIONS)}")
        server = self._settings(("server",), ServerSettings, tables.get("server", {})) or ServerSettings()
        client_tables = self._named("client", tables)
        clients = self._clients(client_tables)
        listeners = self._listeners(server, secured=bool(client_tables))
        bus_tables, device_tables = self._named("bus", tables), self._named("device", tables)
        buses = self._buses(bus_tables, device_tables)
        mqtt = self._mqtt(tables["mqtt"]) if "mqtt" in tables else None
        sinks = self._sinks(self._named("sink", tables), self._resolve(server.journal))
        modbus = self._modbus(tables["modbus"], list(device_tables), buses) if "modbus" in tables else None
        if os.path.isdir(self._resolve(server.journal)):
            self._refuse(("server", "journal"), "is a folder; name a file in it, such as journal.sqlite3")
        if self._problems:
            raise ConfigError("\n".join(dict.fromkeys(self._problems + self._mistakes)))
        if server.zone_warning:
            self._warnings.append(server.zone_warning)
        for bus in buses.values():
            self._warnings += bus.family.advise(bus)
        self._warnings += swap_warnings(self._local_ports)
        self._warnings += scope_warnings(clients, buses)
        self._warnings += outlet_warnings(sinks, modbus, buses)
        return Config(
            path=self._path.absolute(),
            server=server,
            journal=self._resolve(server.journal),
            listeners=listeners,
            buses=buses,
            clients=clients,
            mqtt=mqtt,
            warnings=(*self._mistakes, *self._warnings),
            mistakes=tuple(self._mistakes),
            sinks=sinks,
            modbus=modbus,
        )

    def _refuse(self, key: _Key, reason: str) -> None:
        self._problems.append(self._located(key, reason))

    def _located(self, key: _Key, reason: str) -> str:
        line = line_of(self._text, key)
        return one_line(f"{self._path}{f':{line}' if line else ''}: {'.'.join(key)}: {reason}")

    def _resolve(self, path: str) -> Path:
        return self._folder / os.path.expanduser(path)

    def _table(self, key: _Key, value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            self._refuse(key, f"must be a table, as in [{'.'.join(key)}]")
            return {}
        table: dict[str, Any] = {}
        for name, item in value.items():
            if name.lower() not in table:
                table[name.lower()] = item
            elif (
                not key
                and all(isinstance(x, dict) for x in (item, table[name.lower()]))
                and (item.keys().isdisjoint(table[name.lower()]))
            ):
                table[name.lower()] |= item  # [Device.a] beside [device.b].
            else:
                self._refuse((*key, name), "is given twice, in two letter cases")
        return table

    def _named(self, section: str, tables: dict[str, Any]) -> dict[str, dict[str, Any]]:
        members = tables.get(section, {})
        if not isinstance(members, dict) or not all(isinstance(member, dict) for member in members.values()):
            self._refuse((section,), f"each {section} needs a table with its name, as in [{section}.NAME]")
            return {}
        seen = set()
        for name in members:
            try:
                check_name(name)
            except ValueError as error:
                self._refuse((section, name), str(error))
            if name.lower() in seen:
                self._refuse((section, name), "is given twice, in two letter cases")
            seen.add(name.lower())
        return {name: self._table((section, name), member) for name, member in members.items()}

    def _settings(
        self, key: _Key, model: type[_S], value: Any, cures: Mapping[str, str] | None = None
    ) -> _S | None:
        table = self._table(key, value)
        try:
            return model.model_validate(table)
        except ValidationError as failure:
            for path, reason in refusals(model, failure, cures):
                self._refuse((*key, *path), reason)
            return None

    def _secret(self, key: _Key, inline: str | None, file: str | None) -> str | None:
        """The value of the key `key[-1]`, or what the file named by its `_file` twin holds."""
        if inline is not None and file is not None:
            self._refuse(key, f"give {key[-1]} or {key[-1]}_file, not both")
        elif file is not None:
            try:
                return read_text(self._resolve(file)).strip()
            except ValueError as error:
                self._refuse((*key[:-1], f"{key[-1]}_file"), str(error))
                return None
        return inline

    def _clients(self, tables: dict[str, dict[str, Any]]) -> tuple[Client, ...]:
        clients: dict[str, Client] = {}
        for name, table in tables.items():
            key = ("client", name, "token")
            if (settings := self._settings(key[:2], ClientSettings, table)) is None:
                continue
            known_problems = len(self._problems)
            token = self._secret(key, settings.token, settings.token_file)
            if len(self._problems) > known_problems:
                continue
            if not token or not token.isprintable():
                self._refuse(key, "is required, here or in token_file, as one line of text")
            elif token in clients:
                self._refuse(key, f"is the same as client.{clients[token].name}'s")
            else:
                clients[token] = Client(name, settings.role, token, settings.scope)
                if len(token) < _SHORTEST_SAFE_TOKEN:
                    self._warnings.append(
                        f"client.{name}: a token under {_SHORTEST_SAFE_TOKEN} characters is weak"
                    )
        return tuple(clients.values())

    def _mqtt(self, table: Any) -> MqttSettings | None:
        if (settings := self._settings(("mqtt",), MqttSettings, table)) is None:
            return None
        resolved = {"password": self._secret(("mqtt", "password"), settings.password, settings.password_file)}
        if resolved["password"] is not None and settings.username is None:
            self._refuse(("mqtt", "username"), "is required with a password")
        known_problems = len(self._problems)
        for key in ("ca_file", "cert_file", "key_file"):
            if (name := getattr(settings, key)) is not None:
                resolved[key] = path = str(self._resolve(name))
                if not settings.tls:
                    self._refuse(("mqtt", key), "has no effect unless the url starts with mqtts://")
                elif not os.path.isfile(path):
                    self._refuse(("mqtt", key), f"there is no file {path}")
        if len(self._problems) == known_problems:
            self._read_mqtt_files(*map(resolved.get, ("ca_file", "cert_file", "key_file")))
        return settings.model_copy(update=resolved)

    def _read_mqtt_files(self, authorities: str | None, certificate: str | None, key: str | None) -> None:
        try:
            if authorities:
                ssl.create_default_context(cafile=authorities)
        except ssl.SSLError:
            self._refuse(("mqtt", "ca_file"), f"{authorities} holds no valid PEM certificate")
        except OSError as error:
            self._refuse(("mqtt", "ca_file"), f"cannot read {authorities}: {error.strerror}")
        if certificate and (problem := problem_with(certificate, key, None)):
            self._refuse(("mqtt", "cert_file"), problem)

    def _sinks(self, tables: dict[str, dict[str, Any]], journal: Path) -> dict[str, SinkSettings]:
        sinks = {}
        for name, table in tables.items():
            if (settings := self._settings(("sink", name), SinkSettings, table)) is None:
                continue
            for key, reason in sink_problems(name, settings, self._folder, journal):
                self._refuse(key, reason)
            password = self._secret(("sink", name, "password"), settings.password, settings.password_file)
            sinks[name] = resolved_sink(settings, self._folder).model_copy(update={"password": password})
        return sinks

    def _modbus(self, value: Any, devices: list[str], buses: dict[str, BusConfig]) -> ModbusSettings | None:
        table = self._table(("modbus",), value)
        if isinstance(blocks := table.get("registers"), dict):
            table["registers"] = {
                at: self._table(("modbus", "registers", at), block) if isinstance(block, dict) else block
                for at, block in blocks.items()
            }
        if (settings := self._settings(("modbus",), ModbusSettings, table)) is not None:
            self._claim_listener(("modbus", "listen"), Listener.parse(settings.listen))
            for key, reason in modbus_problems(settings, devices, buses):
                self._refuse(key, reason)
        return settings

    def _listeners(self, server: ServerSettings, secured: bool) -> dict[str, Listener]:
        listeners = {}
        for name in LISTENERS:
            if getattr(server, name) == OFF:
                continue
            listener = listeners[name] = Listener.parse(getattr(server, name))
            known_problems = len(self._problems)
            for option in listener.options.keys() & set(_PATH_OPTIONS):
                path = listener.options[option] = str(self._resolve(listener.options[option]))
                if option != "address" and not os.path.isfile(path):
                    self._refuse(("server", name), f"{option}: there is no file {path}")
            if listener.kind == "ssl" and len(self._problems) == known_problems:
                key, chain = listener.options["privateKey"], listener.options.get("extraCertChain")
                if problem := problem_with(listener.options.get("certKey"), key, chain):
                    self._refuse(("server", name), problem)
            if not secured and not listener.is_local:
                reason = "other machines could reach it, and no client is configured: "
                self._refuse(
                    ("server", name), reason + "add [client.NAME] with a token, or :interface=127.0.0.1"
                )
            self._claim_listener(("server", name), listener)
        return listeners

    def _claim_listener(self, key: _Key, listener: Listener) -> None:
        if listener.kind == "unix" or listener.port:
            self._claim(key, listener.options.get("address") or (listener.local_host, listener.port))

    def _claim(self, key: _Key, port: object) -> None:
        if self._taken.setdefault(port, ".".join(key)) != ".".join(key):
            self._refuse(key, f"is the same port as {self._taken[port]}")

    def _buses(
        self, buses: dict[str, dict[str, Any]], devices: dict[str, dict[str, Any]]
    ) -> dict[str, BusConfig]:
        names = {name.lower(): name for name in buses}
        members: dict[str, dict[str, dict[str, Any]]] = {name: {} for name in buses}
        for name, table in devices.items():
            bus = str(table.get("bus", "")).strip()
            if bus.lower() in names:
                members[names[bus.lower()]][name] = table | {"bus": names[bus.lower()]}
            elif bus:
                self._refuse(("device", name, "bus"), f"there is no [bus.{bus}]{did_you_mean(bus, buses)}")
            else:
                self._missing(("device", name, "bus"), table, f"name one of the buses: {', '.join(buses)}")
        configs = {}
        for name, table in buses.items():
            protocol = str(table.get("protocol", "")).strip().lower()
            if protocol in FAMILIES:
                family = FAMILIES[protocol]
                is_own_key = "defaults" in family.bus_settings.model_fields  # As a plugin's may be.
                given = {} if is_own_key else table.pop("defaults", {})
                defaults = self._table(("bus", name, "defaults"), given)
                settings = self._bus(name, family, table | {"protocol": protocol})
                checked = check_devices(name, family, defaults, members[name], self._refuse)
                if settings is not None:
                    configs[name] = BusConfig(name, family, settings, checked)
            elif protocol in FAILED:
                self._warnings.append(
                    f"bus.{name} is NOT served, because the plugin {protocol} was not loaded"
                )
            elif protocol:
                reason = f"must be one of {', '.join(FAMILIES)}, not {quoted(table['protocol'])}"
                reason += protocol_cure(protocol) or did_you_mean(protocol, FAMILIES)
                self._refuse(("bus", name, "protocol"), reason + "".join(f" ({each})" for each in PROBLEMS))
            elif table.keys() == {"defaults"}:
                hint = did_you_mean(name, buses.keys() - {name})
                self._refuse(("bus", name, "defaults"), f"there is no [bus.{name}]{hint}")
            else:
                self._missing(("bus", name, "protocol"), table, f"one of {', '.join(FAMILIES)}")
        for key, reason in former_name_problems(configs):
            self._refuse(key, reason)
        return configs

    def _missing(self, key: _Key, table: dict[str, Any], advice: str) -> None:
        misspelt = next(
            (name for name in table if did_you_mean(name, [key[-1]]) and name not in ("port", "baud")), None
        )
        if misspelt and misspelt != key[-1]:
            self._refuse((*key[:-1], misspelt), f"unknown key; did you mean {key[-1]}?")
        else:
            self._refuse(key, f"is required: {advice}")

    def _bus(self, name: str, family: Family, table: dict[str, Any]) -> BusSettings | None:
        cures = bus_key_cures(name, family)
        settings: BusSettings | None = self._settings(("bus", name), family.bus_settings, table, cures)
        if isinstance(settings, _Listens) and settings.listen:
            listener = Listener.parse(settings.listen)
            self._claim_listener(("bus", name, "listen"), listener)
            if isinstance(settings, SerialSettings) and not settings.allow and not listener.is_local:
                self._warnings.append(f"bus.{name}: with no allow, any host can pose as its serial server")
            return settings
        if not isinstance(settings, SerialSettings):
            return settings
        if settings.networked:
            self._claim(("bus", name, "port"), settings.port.partition("://")[2].lower())
        elif not settings.simulated:
            if cure := port_cure(settings.port, self._folder):
                self._mistakes.append(self._located(("bus", name, "port"), cure))
            settings = settings.model_copy(update={"port": str(self._resolve(settings.port))})
            self._claim(("bus", name, "port"), os.path.realpath(settings.port))
            self._local_ports[name] = settings.port
        return settings
