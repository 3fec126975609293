"""Forecast hubs, such as the CDC's FluSight, and the hubverse format of their tables (https://hubverse.io).

A hub collects forecasts in *rounds*, each named by a date. A *target* is what is forecast, such as weekly
admissions. A *horizon* numbers the weeks or days around a round. docs/hubs.md describes the supported hubs.

- `_rules` holds one hub's calendar and locations, and writes tables that follow them.
- `_tasks` finds those rules, from a hub's name or its tasks.json.
- `_model_output` reads other teams' forecasts, for a backtest to score.
"""
