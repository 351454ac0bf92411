"""Small helpers that know nothing of sleep: checks, messages, types, arrays and files."""
