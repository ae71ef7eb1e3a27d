"""Plumbing: checks on arguments, files, memory, threads, progress bars and the `tuned` numbers."""
