"""Forecast hubs: their rules, and tables in their format."""
