"""Pictures: `plots` for figures, and `explorer` for the notebook widget."""
