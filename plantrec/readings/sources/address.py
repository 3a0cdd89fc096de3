"""URLs of databases and servers, with their credentials kept out of every message."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, quote_plus

import sqlalchemy as sa

from plantrec.errors import InputError

CONNECT_SECONDS = 10
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET_KEY = re.compile(r"pass|pwd|secret|token|key|connect", re.IGNORECASE)
_LOGIN = re.compile(r"(?<=://)[^:/@]*:(.*)@")


@dataclass(frozen=True)
class Address:
    url: sa.URL = field(repr=False)
    name: str
    secrets: tuple[str, ...] = field(repr=False)

    @staticmethod
    def of(text: str, role: str) -> Address:
        """A URL, or the path of a SQLite file. `role` is SOURCE or STORE.

        `${NAME}` stands for an environment variable. PLANTREC_<role>_USER and _PASSWORD fill in the login.
        """
        if whole := _VARIABLE.fullmatch(text):
            text = _variable(whole[1])
        if "://" not in text:
            if not text.strip() or re.search(r"password\s*=|:.*@", text):
                raise _not_a_url(role)
            return Address(sa.URL.create("sqlite", database=text), text, ())
        if not text.startswith("sqlite"):
            # A bare @ in a password would turn its tail into the host's name, which messages show.
            head, mark, tail = (
                text.rpartition("?") if "=" in text.rpartition("?")[2] and "?" in text else (text, "", "")
            )
            text = _LOGIN.sub(lambda login: login[0][:-1].replace("@", "%40") + "@", head) + mark + tail
        try:
            url = sa.make_url(re.sub(r"^opc\.tcp:", "opc:", _VARIABLE.sub(_expanded(text), text)))
        except (sa.exc.ArgumentError, ValueError) as error:
            raise error if isinstance(error, InputError) else _not_a_url(role) from None
        drivers = {"opc": "opc.tcp", "postgres": "postgresql+psycopg", "postgresql": "postgresql+psycopg"}
        shown = sa.URL.create(url.drivername, host=url.host, port=url.port, database=url.database)
        name = re.sub("^opc:", "opc.tcp:", shown.render_as_string())
        url = url.set(drivername=drivers.get(url.drivername, url.drivername))
        if url.get_backend_name() == "sqlite":
            return Address(url, url.database or name, ())
        url = url.set(
            username=url.username or os.environ.get(f"PLANTREC_{role}_USER"),
            password=url.password or os.environ.get(f"PLANTREC_{role}_PASSWORD"),
        )
        hidden = [url.password, os.environ.get("PGPASSWORD")]
        hidden += [
            v for key, values in url.normalized_query.items() if _SECRET_KEY.search(key) for v in values
        ]
        forms = {form(secret) for secret in hidden if secret for form in (str, quote, quote_plus)}
        return Address(url, name, tuple(sorted(forms, key=len, reverse=True)))

    @property
    def is_sqlite(self) -> bool:
        return self.url.get_backend_name() == "sqlite"

    def cause(self, error: BaseException) -> str:
        """The first line of a driver's message, without credentials."""
        text = str(getattr(error, "orig", None) or error)
        for secret in self.secrets:
            text = text.replace(secret, "***")
        if self.url.username:
            text = re.sub(f"([\"']){re.escape(self.url.username)}\\1", "***", text)
        return (text.strip() or type(error).__name__).splitlines()[0][:300].rstrip(".")

    def engine(self, **connect: Any) -> sa.Engine:
        if self.url.get_backend_name() == "postgresql" and "psycopg" in self.url.drivername:
            # Without keep-alives, a cut cable would block a query for hours.
            usual = {"connect_timeout": CONNECT_SECONDS, "keepalives_idle": 30, "tcp_user_timeout": 60_000}
            connect |= {key: value for key, value in usual.items() if key not in self.url.query}
        try:
            return sa.create_engine(
                self.url, poolclass=sa.NullPool, hide_parameters=True, connect_args=connect
            )
        except ImportError as error:
            package = '"plantrec[postgres]"' if error.name == "psycopg" else error.name
            raise InputError(f"{self.name} needs a database driver: pip install {package}") from None
        except (sa.exc.ArgumentError, ValueError, TypeError):
            raise InputError(
                f"{self.name} is not a kind of database that SQLAlchemy knows here. Examples are "
                "sqlite:///plant.db and postgresql://host/database."
            ) from None


def refuses_login(cause: str) -> bool:
    """Whether a failure to connect is one that waiting will not mend."""
    return bool(
        re.search(r"authentication failed|no password|does not exist|access denied|login failed", cause, re.I)
    )


def _expanded(text: str) -> Any:
    plain = text.startswith("sqlite")
    return lambda match: _variable(match[1]) if plain else quote(_variable(match[1]), safe="")


def _variable(name: str) -> str:
    if name not in os.environ:
        raise InputError(f"The URL names the environment variable {name}, which is not set.")
    return os.environ[name]


def _not_a_url(role: str) -> InputError:
    return InputError(
        f"The {role.lower()} is not a valid URL or path. Write it like plant.db, sqlite:///plant.db or "
        f"postgresql://host:5432/database, with the password in PLANTREC_{role}_PASSWORD."
    )
