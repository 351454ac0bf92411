"""Whose night is whose: the names of nights, joins with tables, subjects and groups."""
