"""One region's counts by day: the `CaseSeries`, its repairs and its revisions."""
