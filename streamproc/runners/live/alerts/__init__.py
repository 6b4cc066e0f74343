"""Alerts: the rules, what is due under them, and sending it."""
