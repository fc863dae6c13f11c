import pytest

from uhwt.plotting import opengl


@pytest.fixture
def _opengl():
    if not opengl.can_render():
        pytest.skip("OpenGL does not work here")
