"""Random channels in random layouts: each is read back or refused, and every value counts."""

import warnings

import h5py
import numpy as np
import pytest
import scipy.io

from channel_files import save_workbook, text
from twr_gym import load_problems

AXES = ["instance", "user", "relay", "subcarrier"]
SPELLINGS = {
    "instance": ["{}", "{}.5", "t={:.2f}", "2024-01-31T09:00:{:06.3f}", "run {}"],
    "node": ["{}", "UE{}"],
    "relay": ["{}", "RN-{}"],
    "subcarrier": ["{}", "24{:02}.25", "sc{}"],
}


def save_arrays(path, links, unit, random):
    """In any order of axes, which an option, the axes' names or nothing tells."""
    order = random.permutation(4) if random.random() < 0.7 else np.arange(4)
    names, kind = [AXES[n] for n in order], random.choice(["npz", "npz", "npz", "mat", "h5"])
    arrays = {
        "h": links[:, :1].transpose(order).squeeze(names.index("user")),
        "f": links[:, 1:].transpose(order),
    }
    if kind == "h5":
        with h5py.File(path, "w") as file:
            for name, array in arrays.items():
                axes = [axis for axis in names if (name, axis) != ("h", "user")]
                file.create_dataset(name, data=4 * array).attrs.update(
                    dims=axes, scale_factor=0.25, units=unit
                )
        return {}
    with path.open("wb") as file:
        np.savez(file, **arrays) if kind == "npz" else scipy.io.savemat(file, arrays)
    # Shapes alone cannot reveal every other order.
    return {"unit": unit} | ({} if names == AXES else {"axes": ",".join(names)})


def save_table(path, links, unit, random):
    """Long or wide, with its rows and columns in any order, and labels that sort as numbers."""
    labels = []
    for size, (axis, spellings) in zip(links.shape, SPELLINGS.items(), strict=True):
        spelling, numbers = random.choice(spellings), np.sort(random.choice(50, size, False)) + 2
        labels.append([spelling.format(n / 20 if "f}" in spelling else n) for n in numbers])
        labels[-1][0] = "bs" if axis == "node" else labels[-1][0]
    title = {"db": "gain_db", "gain": "gain", "coefficient": "magnitude"}[unit]
    depth = random.choice([3, 4])
    titles = [title] if depth == 4 else [f"{title} {label}" for label in labels[3]]
    body = [
        [*(labels[axis][n] for axis, n in enumerate(index)), *np.ravel(links[index]).tolist()]
        for index in random.permutation(list(np.ndindex(links.shape[:depth])))
        for index in [tuple(index)]
    ]
    columns = random.permutation(len(body[0]))
    rows = [[row[n] for n in columns] for row in ([*list(SPELLINGS)[:depth], *titles], *body)]
    if (kind := random.choice([",", ";", "\t", "xlsx"])) == "xlsx":
        save_workbook(path, data=rows)
    else:
        content = text(rows, kind)
        content = content.replace(".", ",") if kind == ";" else content
        path.write_text(content, encoding=random.choice(["utf-8", "utf-16"]))
    return {}


def outcome(path, links, unit, seed):
    """The gains that are read, or None if the reader has something to say."""
    options = (save_arrays, save_table)[seed % 2](path, links, unit, np.random.default_rng(seed))
    with warnings.catch_warnings(action="error"):
        try:
            problems = load_problems(path, **options)
        except (ValueError, UserWarning):
            return None
    return np.array([[problem.bs_gain, *problem.ms_gain] for problem in problems])


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_each_is_read_back_or_refused_and_every_value_counts(tmp_path, first):
    read = 0
    for seed in range(first, first + 40):
        random = np.random.default_rng([seed, 1])
        shape = random.integers([1, 2, 1, 1], [4, 5, 4, 9])
        unit = str(random.choice(["db", "gain", "coefficient"]))
        stored = random.uniform(0.1, 9, shape).round(9)
        for _ in range(2):
            expected = {"db": 10 ** (stored / 10), "gain": stored, "coefficient": stored**2}[unit]
            if (gains := outcome(tmp_path / "a", stored, unit, seed)) is not None:
                np.testing.assert_allclose(gains, expected, rtol=1e-15, err_msg=f"seed {seed}")
                read += 1
            stored[tuple(random.integers(shape))] += 0.5
    assert read >= 70
