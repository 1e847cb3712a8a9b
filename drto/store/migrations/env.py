"""Alembic runs this file, on the connection that `drto.store.schema.migrate` hands it."""

from alembic import context

from drto.store.tables import VERSION_TABLE

context.configure(
    connection=context.config.attributes["connection"], version_table=VERSION_TABLE, render_as_batch=True
)
context.run_migrations()
