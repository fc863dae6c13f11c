"""Finding out whether VTK can draw here, without being killed by the attempt."""

import os
import subprocess
import sys
from functools import cache

_TEST_PICTURE = """
import pyvista
plotter = pyvista.Plotter(off_screen=True, window_size=(16, 16))
plotter.background_color = "white"
plotter.add_mesh(pyvista.Cube(), color="red")
picture = plotter.screenshot()
raise SystemExit(int(picture.min() == picture.max()))
"""


class RenderingError(RuntimeError):
    """This machine cannot draw in three dimensions."""


@cache
def can_render() -> bool:
    """Whether OpenGL works. Without it VTK crashes the process, so another process tries first."""
    try:
        # -P keeps a user's own pyvista.py or numpy.py in the working folder out of the way.
        trial = subprocess.run([sys.executable, "-P", "-c", _TEST_PICTURE], capture_output=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return trial.returncode == 0


def require_opengl() -> None:
    """Raise `RenderingError`, with the remedy, unless OpenGL works."""
    if not can_render():
        raise RenderingError(
            "Globes and meshes are drawn with OpenGL, which does not work on this machine. "
            "On Debian or Ubuntu, install libosmesa6, or libegl1, libegl-mesa0 and libgl1-mesa-dri. "
            "Flat maps need none of these."
        )


def has_display() -> bool:
    """Whether a window could be opened."""
    return sys.platform != "linux" or any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY"))
