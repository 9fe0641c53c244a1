"""The suites, the result format, and the way from results to ranked tables."""
