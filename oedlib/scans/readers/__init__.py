"""Readers for users' files. `oedlib.load_scan` is the public way in."""
