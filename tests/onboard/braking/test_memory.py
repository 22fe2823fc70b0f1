import pytest

from drivers.errors import InputError
from onboard.braking.memory import Memory


@pytest.mark.parametrize(
    ("statuses", "files"),
    [
        (["warning"], []),
        (["service_brake"], ["service_brake"]),
        (["service_brake", "emergency_brake"], ["emergency_brake"]),
        (["emergency_brake", "indication"], []),
    ],
)
def test_only_the_intervention_in_force_is_kept(tmp_path, statuses, files):
    for status in statuses:
        Memory(tmp_path).keep(status)
    assert [path.name for path in tmp_path.iterdir()] == files
    assert Memory(tmp_path).kept == next(iter(files), None)


def test_a_process_that_died_between_two_interventions_resumes_the_graver(tmp_path):
    (tmp_path / "service_brake").touch()
    (tmp_path / "emergency_brake").touch()
    assert Memory(tmp_path).kept == "emergency_brake"


def test_a_file_is_no_folder_for_the_state(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="taken: cannot be the state's folder"):
        Memory(tmp_path / "taken")
