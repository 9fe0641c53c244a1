"""Rendering, kept apart from the simulator. Matplotlib loads with the first picture."""

from typing import Any

import gymnasium as gym

from twr_gym.engine import Simulator
from twr_gym.numerics import one_of
from twr_gym.rendering.scene import Scene
from twr_gym.rendering.text import as_text

__all__ = ["RENDER_METADATA", "Scene", "Viewer", "as_text", "picture"]

RENDER_METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 4}


class Viewer:
    """Shows an env of a simulator in one of Gymnasium's render modes."""

    def __init__(self, mode: str | None) -> None:
        if mode is not None:
            one_of("render_mode", mode, RENDER_METADATA["render_modes"])
        self._mode = mode
        self._window: Any = None

    def render(self, simulator: Simulator, env: int) -> Any:
        if self._mode is None:
            gym.logger.warn("Nothing to render: pass render_mode='rgb_array', 'ansi' or 'human'.")
            return None
        problem, allocation, gauges = simulator.last_step(env)
        scene = Scene(
            problem, allocation, simulator.scenario, simulator.user_positions(env), gauges
        )
        if self._mode == "ansi":
            return as_text(scene)

        from twr_gym.rendering import picture

        if self._mode == "rgb_array":
            return picture.as_pixels(scene)
        self._window = self._window or picture.Window()
        self._window.show(scene, seconds=1 / RENDER_METADATA["render_fps"])
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Viewer, (self._mode,)  # A copy opens its own window.
