import shutil
from pathlib import Path

import pytest


@pytest.fixture
def released(project):
    shutil.copytree(Path(__file__).with_name("format-1"), project.folder, dirs_exist_ok=True)
    return project
