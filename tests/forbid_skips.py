"""With `pytest -p forbid_skips`, as in .ci/run, a test that skips fails, unless its reason is expected here."""

import pytest


def expected_reasons(root):
    """Parts of the reasons for which a test may skip."""
    reasons = ["the disk has under"]
    if not (root.parent / "shared").is_dir():  # the real data is no part of the repository
        reasons.append("../shared")
    return reasons


def failed_if_unexpected(report, config):
    if report.skipped and not hasattr(report, "wasxfail"):
        path, line, reason = report.longrepr
        if not any(expected in reason for expected in expected_reasons(config.rootpath)):
            report.outcome = "failed"
            report.longrepr = f"This skip is not expected. {reason} ({path}:{line})"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)  # around pytest's own, which marks a test as skipped
def pytest_runtest_makereport(item):
    return failed_if_unexpected((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    """A whole file can skip while it is imported."""
    return failed_if_unexpected((yield), collector.config)
