"""One region's counts by day: the `CaseSeries`, the repair of its anomalies, and its nowcast."""
