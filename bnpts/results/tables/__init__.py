"""A result as pandas tables, a kind of table to a module. pandas is imported only when a table is made."""
