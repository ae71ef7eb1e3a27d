"""Figures of scans and their `images`, of `replays`, and of the `changes` in a part."""
