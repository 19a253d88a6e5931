import numpy as np
import pytest

from gaitlens import RefusalError, read
from tests.reading.containers.writers import nexus_section
from tests.reading.formats import csv, totals


def devices():
    forces = -totals()[["left", "right"]].to_numpy()
    return nexus_section("Devices", 100, ",,Left belt - Force,Right belt - Force", ["Fz", "Fz"], forces)


def markers(title="Trajectories"):
    return nexus_section(title, 50, ",,PRIVATE:LHEE,,", ["X", "Y", "Z"] * 4, np.full((1000, 12), 50.5))


EVENTS = b"Events\n100\nSubject,Context,Name,Time (s)\nPRIVATE,Left,Foot Strike,1.2\n\n"
FILES = {
    "markers after": lambda: devices() + markers(),
    "all around": lambda: b"\xef\xbb\xbf" + EVENTS + markers("Joints") + devices() + markers("Model Outputs"),
    "events after": lambda: devices() + EVENTS,
    "other devices first": lambda: markers("Devices") + devices(),
    "saved by a spreadsheet": lambda: (devices() + markers()).replace(b"\n", b",,\r\n").replace(b",", b";"),
}


@pytest.mark.parametrize("name", FILES)
def test_the_forces_are_taken_from_the_section_of_devices(name):
    np.testing.assert_allclose(read(FILES[name]()).force, read(csv(totals())).force, atol=0.01)


def test_a_bad_line_has_its_number_in_the_whole_file():
    lines = (EVENTS + devices() + markers()).split(b"\n")
    lines[499] += b"x"
    with pytest.raises(RefusalError, match="Line 500 "):
        read(b"\n".join(lines))


def test_an_export_without_devices_says_so():
    with pytest.raises(RefusalError, match="no section Devices"):
        read(markers() + markers("Model Outputs"))
