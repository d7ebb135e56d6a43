"""What each release promises. The first one's record is here, and the others are in ``second/`` and ``third/``."""

import pytest

pytest.register_assert_rewrite(f"{__name__}.checks")
