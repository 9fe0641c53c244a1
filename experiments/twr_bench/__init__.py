"""The `twr` command: training, benchmarks and reports. It has no public Python names."""

__all__: list[str] = []
