"""Events into a SQL table. Only `database` and `tables` import SQLAlchemy, which is optional."""
