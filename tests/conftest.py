from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data that lies beside the checkout and is not part of it."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs third-party data in ../shared, which the project does not distribute")
    return SHARED
