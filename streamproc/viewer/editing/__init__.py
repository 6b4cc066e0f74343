"""Editing a bulletin: what an edit does to picks and events, saving it beside other analysts, and its controls."""
