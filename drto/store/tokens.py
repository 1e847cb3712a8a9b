"""Access tokens. A secret has 256 random bits, so its plain hash is safe to keep and quick to look up."""

import hashlib
import re
import secrets
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import select

from drto.errors import CaseError, suggestion
from drto.store.records import Role, Token
from drto.store.store import Store
from drto.store.tables import tokens

LONGEST_LIFE = 36500  # days
_NAME = re.compile(r"\w[\w.@ -]{0,63}")
# The audit trail gives these to the service itself, to its case file and to its own token.
SERVICE_TOKEN_NAME = "admin"
_RESERVED = ("drto", "file", "plant", SERVICE_TOKEN_NAME)


def new_secret() -> str:
    return f"drto_{secrets.token_urlsafe(32)}"


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _valid() -> tuple[Any, ...]:
    return tokens.c.revoked.is_(None), tokens.c.expires.is_(None) | (tokens.c.expires > datetime.now(UTC))


def create_token(store: Store, name: str, role: Role, days: float | None = None) -> str:
    """Gives the secret, which cannot be had again."""
    if not _NAME.fullmatch(name):
        raise CaseError("a token's name is 1 to 64 letters, digits, spaces and . @ - _")
    if name.lower() in _RESERVED:
        raise CaseError(f"the name '{name}' is the service's own in the audit trail; choose another")
    if days is not None and not 0 < days <= LONGEST_LIFE:
        raise CaseError(f"a token's life is more than 0 and at most {LONGEST_LIFE} days")
    secret, now = new_secret(), datetime.now(UTC)
    expires = None if days is None else now + timedelta(days=days)
    with store.database.writing() as connection:
        if connection.scalar(select(tokens.c.name).where(tokens.c.name == name, *_valid())):
            raise CaseError(f"there is a token named '{name}' already; revoke it first")
        row = {"digest": digest(secret), "name": name, "role": role, "created": now, "expires": expires}
        connection.execute(tokens.insert(), row)
    return secret


def revoke_token(store: Store, name: str) -> None:
    with store.database.writing() as connection:
        statement = tokens.update().where(tokens.c.name == name, *_valid()).values(revoked=datetime.now(UTC))
        if not connection.execute(statement).rowcount:
            known = connection.scalars(select(tokens.c.name).where(*_valid()))
            raise CaseError(f"no valid token is named '{name}'{suggestion(name, known)}")


def list_tokens(store: Store, *, only_valid: bool = False) -> list[Token]:
    return _tokens(store, *(_valid() if only_valid else ()))


def find_token(store: Store, secret: str) -> Token | None:
    return next(iter(_tokens(store, tokens.c.digest == digest(secret), *_valid())), None)


def _tokens(store: Store, *conditions: Any) -> list[Token]:
    with store.database.reading() as connection:
        rows = connection.execute(select(tokens).where(*conditions).order_by(tokens.c.created.desc()))
        return [Token(**row._asdict()) for row in rows]
