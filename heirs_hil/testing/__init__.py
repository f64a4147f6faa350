"""A pytest plug-in for hardware-in-the-loop tests. It reaches hardware only with `--heirs-bench FILE`."""

from heirs_hil.testing._pytest_plugin import (
    bench,
    bench_scenario,
    pytest_addoption,
    pytest_report_header,
)

__all__ = ["bench", "bench_scenario", "pytest_addoption", "pytest_report_header"]
