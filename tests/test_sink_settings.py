import subprocess
import sys

import pytest
from pydantic import ValidationError

from osysd.outlets.sql import settings as module
from osysd.outlets.sql.settings import SinkSettings, problems, resolved


@pytest.mark.parametrize("url", ["postgresql://me:hush@db/erp", "postgres://me@db/erp?password=hush"])
def test_a_password_is_hidden(url):
    settings = SinkSettings(url=url)
    assert settings.public_url == "postgresql+psycopg://me@db/erp"
    assert "hush" not in repr(settings) + settings.without_secrets("bad hush")


@pytest.mark.parametrize(
    "url",
    [
        "me:hush@db",
        "mysql://me:a@hush@db/erp",
        "mysql://me:a@b/hush@db/erp",
        "mysql://me:hush/erp",
        "sqlite://",
    ],
)
def test_a_bad_url_is_refused_and_not_repeated(url):
    with pytest.raises(ValidationError) as caught:
        SinkSettings(url=url)
    assert "hush" not in str(caught.value)


def test_a_relative_file_is_beside_the_configuration(tmp_path):
    from sqlalchemy import make_url

    folder = tmp_path / "usine é?%41"
    settings = SinkSettings(url="sqlite:///erp.db")
    assert problems(settings, folder) == [("url", f"there is no folder {folder}")]
    assert make_url(resolved(settings, folder).url).database == f"{folder}/erp.db"


def test_a_missing_driver_is_named_with_its_extra(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "find_spec", lambda name: None if name == "pymysql" else name)
    assert problems(SinkSettings(url="mariadb://me@db/erp"), tmp_path) == [
        ("url", "needs the package pymysql: pip install 'osysd[mariadb]'")
    ]


def test_sqlalchemy_is_not_loaded_with_the_sink():
    code = "import sys, osysd.outlets.sql.sink; sys.exit('sqlalchemy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
