import pytest

from gaitlens import RefusalError, read
from tests.support import simulated


@pytest.mark.parametrize(
    ("line", "cure"), [(b"BLE reconnected", "delete it"), (b"\t".join([b"1.0x"] * 19), "--decimal")]
)
def test_a_line_among_the_samples_is_named_with_its_own_cure(line, cure):
    lines = simulated().splitlines()
    with pytest.raises(RefusalError, match=f"Line 1001 .*{cure}"):
        read(b"\n".join([*lines[:1000], line, *lines[1000:]]))
