import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")  # the tests run in parallel processes

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _own_environment(tmp_path_factory):
    """Keep the user's build cache and limits out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TABLENET_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("COLUMNS", "100000")  # so that each message is one line
        patch.delenv("TABLENET_MAX_TABLE_BYTES", raising=False)
        yield


# Tests in these folders run only what the compiler made, which must never look wrongly edited.
# Others also run programs that were generated at random, and those read any planes they like.
COMPILING = {"checking", "compile", "frontend", "generated", "lowering", "search"}


def pytest_collection_modifyitems(items):
    for item in items:
        action = "error" if item.path.parent.name in COMPILING else "ignore"
        item.add_marker(pytest.mark.filterwarnings(f"{action}:(?s).*so results are"))
