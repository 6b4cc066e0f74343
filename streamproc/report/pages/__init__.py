"""The static pages: the report, the status page and the notebook summary."""
