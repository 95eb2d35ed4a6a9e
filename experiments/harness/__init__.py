"""The one way in which every command parses its arguments, times a run, and writes tables and figures."""
