import pytest


@pytest.fixture(autouse=True)
def no_pictures(request, monkeypatch):
    """They take most of a quick benchmark's time, and have tests of their own. A test marked ``slow`` keeps them."""
    if not request.node.get_closest_marker("slow"):
        blank = {"overview": "", "by_task": {}}
        monkeypatch.setattr("etc_agents._report.page._draw", lambda suites, folder: dict.fromkeys(suites, blank))
