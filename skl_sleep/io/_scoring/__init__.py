"""Reading sleep scoring: a module for each format, and the steps that all formats share."""
