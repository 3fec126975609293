"""Forecasting on top of fits: nowcasts, pooled forecasts of many regions, and backtests."""
