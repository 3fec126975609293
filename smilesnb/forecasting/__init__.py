"""Forecasting beyond a single fit: nowcasts, pooled forecasts of many regions, and backtests.

`_pooled` has `forecast_many`, and `_submission` makes a hub's round in the same way. In reading order:

- `_weekly_counts` turns a region's series into weekly totals, and forecasts of weeks back into days.
- `_informative_weeks` decides which of those totals each region learns from.
- `_predictors` computes the predictors, and `_weekly_model` fits the regressions on them.
- `_weekly_forecast` runs those steps for all regions, and draws their trajectories.

`_backtest` has `backtest`. `_backtest_dates` chooses its dates, `_backtest_round` makes the forecasts on one
date, and `_backtest_scores` scores them. `_nowcast` and `_long_range` each stand alone.
"""
