"""Plumbing with no mathematics: checks on arguments, files, memory, threads and progress bars."""
