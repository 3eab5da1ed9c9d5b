"""Real SQLite, PostgreSQL and MariaDB, each in a folder of its own, and the servers on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import sqlalchemy as sa

from tests.e2e.harness import Process, eventually, free_port, program

PASSWORD = "s3cret-Pw"


class Database:
    """`url` is for a sink, and holds the password. Call `close` at the end."""

    def __init__(self):
        # Not under pytest's folder, which the server's own user could not enter.
        self.folder = Path(tempfile.mkdtemp(prefix="osysd-sql-"))
        self.port, self.process = free_port(), None
        try:
            self._create()
            self.start()
        except BaseException:
            self.close()
            raise

    def table(self, name="erp", keys=""):
        return f'[sink.{name}]\nurl = "{self.url}"\n{keys}\n'

    def connect(self):
        return sa.create_engine(self.url, poolclass=sa.NullPool).connect()

    def query(self, statement):
        with self.connect() as connection, connection.begin():
            result = connection.execute(sa.text(statement))
            return [tuple(row) for row in result] if result.returns_rows else None

    def start(self):
        self.process = Process(self._command, self.folder / "database.log", **self._user)
        eventually(self._answers, 60)

    def stop(self):
        if self.process is not None:
            self.process.stop(self._stop_signal)

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)

    def _answers(self):
        assert self.process.popen.poll() is None, self.process.log
        try:
            return self.query("SELECT 1")
        except sa.exc.OperationalError:
            return False

    def _run_as(self, user):
        """The servers refuse to run as root."""
        self._user = {"user": user} if os.geteuid() == 0 else {}
        if self._user:
            shutil.chown(self.folder, user)

    def _prepare(self, *command):
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, **self._user)
        assert done.returncode == 0, done.stdout + done.stderr


class SQLite(Database):
    def _create(self):
        self.url = f"sqlite:///{self.folder}/erp.db"

    def start(self):
        pass


class PostgreSQL(Database):
    _stop_signal = signal.SIGINT

    def _create(self):
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        initdb = debian[-1] if debian else Path(program("initdb"))
        self._run_as("postgres")
        data, secret = self.folder / "data", self.folder / "password"
        secret.write_text(PASSWORD)
        secret.chmod(0o644)
        login = ["-U", "osysd", "-A", "scram-sha-256", f"--pwfile={secret}"]
        self._prepare(initdb, "-D", data, *login, "-E", "UTF8", "--locale=C", "--no-sync")
        listen = ["-h", "127.0.0.1", "-p", self.port, "-k", self.folder]
        self._command = [initdb.with_name("postgres"), "-D", data, *listen]
        self.url = f"postgresql+psycopg://osysd:{PASSWORD}@127.0.0.1:{self.port}/postgres"


class MariaDB(Database):
    _stop_signal = signal.SIGKILL

    def _create(self):
        install, server = program("mariadb-install-db"), program("mariadbd")
        self._run_as("mysql")
        files = ["--no-defaults", f"--datadir={self.folder}/data", "--innodb-log-file-size=8M"]
        self._prepare(install, *files, "--skip-test-db", "--skip-name-resolve")
        script = self.folder / "start.sql"
        script.write_text(
            "CREATE DATABASE IF NOT EXISTS erp CHARACTER SET latin1;\n"
            f"GRANT ALL ON erp.* TO osysd@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\n"
        )
        script.chmod(0o644)
        listen = ["--bind-address=127.0.0.1", f"--port={self.port}", f"--socket={self.folder}/socket"]
        self._command = [server, *files, *listen, "--skip-name-resolve", f"--init-file={script}"]
        self.url = f"mariadb+pymysql://osysd:{PASSWORD}@127.0.0.1:{self.port}/erp"


KINDS = {"sqlite": SQLite, "postgresql": PostgreSQL, "mariadb": MariaDB}
