"""Files of arrays: their names, structs, cells and axes."""

import itertools
import re
import warnings

import h5py
import numpy as np
import pytest
import scipy.io

from channel_files import (
    OCTAVE,
    F,
    H,
    assert_holds,
    cell,
    coefficients,
    db,
    last,
    save_hdf5,
    save_v73,
)
from support import shared_file
from twr_gym import load_problems
from twr_gym.loading import containers, read_channels

AXES = "instance", "user", "relay", "subcarrier"
SAVERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.h5": save_hdf5,
    "v5.mat": scipy.io.savemat,
    "v73.mat": lambda path, arrays: save_v73(path, **arrays),
}


def in_order(h, f, order):
    """The two arrays with these axes. Without an instance axis, of the first instance."""
    letters = "".join(axis[0] for axis in order)
    if "instance" not in order:
        h, f = h[:1], f[:1]
    return {
        "h": np.einsum(f"irs->{letters.replace('u', '')}", h),
        "f": np.einsum(f"iurs->{letters}", f),
    }


def advised_axes(path, **options):
    """Those that an error or a warning names, in order."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((ValueError, UserWarning)) as said:
            load_problems(path, **options)
    return re.findall(r"--axes ([\w,-]+)", str(said.value))


def test_files_written_by_matlab():
    expected = [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
    for kind, name in (("mat", "matjl_complex_v5.mat"), ("hdf5", "matjl_complex_v73.mat")):
        (leaf,) = containers.read_in_worker(kind, shared_file(name), re.compile("imaginary"))
        np.testing.assert_array_equal(leaf.read(), expected)
    with pytest.raises(ValueError, match="'empty' is empty"):
        load_problems(shared_file("matjl_array_v73.mat"), bs_variable="empty", ms_variable="a2x2x2")


def test_options_name_variables_axes_units_and_powers(tmp_path):
    np.savez(tmp_path / "own.npz", up=db(H[0]).T - 90, down=db(F[0]).transpose(2, 0, 1) - 90)
    options = {
        "bs_variable": "up",
        "ms_variable": "down",
        "axes": "subcarrier, user, relay",
        "unit": "db",
    }
    with pytest.warns(UserWarning, match="about zero.*--noise-power-db"):
        load_problems(tmp_path / "own.npz", **options)
    options |= {
        "noise_power_db": -90,
        "relay_power_db": [0, 20],
        "weights": [1, 2, 3],
        "bs_power_db": 30,
    }
    (problem,) = load_problems(tmp_path / "own.npz", **options)
    assert_holds([problem], H[:1], F[:1])
    settings = [*problem.relay_power, *problem.weights, problem.bs_power, problem.ms_power]
    assert settings == pytest.approx([1, 100, 1, 2, 3, 1000, 10])


def test_matlab_drops_trailing_axes(tmp_path):
    h, f = coefficients(instances=1, subcarriers=1)
    scipy.io.savemat(tmp_path / "a.mat", {"h": h[0], "f": f[0, :, :, 0]})
    assert_holds(load_problems(tmp_path / "a.mat", axes="user,relay,subcarrier"), h, f)
    with pytest.warns(UserWarning, match="read as 1 instance, 3 users, 2 relays, 1 subcarrier"):
        assert_holds(load_problems(tmp_path / "a.mat"), h, f)


def test_axes_that_read_two_ways_need_the_option(tmp_path):
    h, f = coefficients(instances=3, users=3)
    np.savez(tmp_path / "a.npz", h=h, f=f)
    with pytest.raises(ValueError, match=r"two ways.*--axes instance,user,relay,subcarrier"):
        load_problems(tmp_path / "a.npz")
    assert_holds(load_problems(tmp_path / "a.npz", axes="instance,user,relay,subcarrier"), h, f)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": H, "b": F}, "holds 'a', 'b'.*--bs-variable"),
        ({"h": H, "f": F, "bs_gain": H.real, "ms_gain": F.real}, "either"),
        ({"h": abs(H), "f": abs(F)}, "are real.*--unit gain"),
        ({"bs_gain": db(H), "ms_gain": db(F)}, r"bs_gain\[0, 0, 0\] is -.*--unit db"),
        ({"bs_gain": H, "ms_gain": F}, "--unit coefficient"),
        ({"h": H, "f": np.where(F[1, 2, 0, 3] == F, np.nan, F)}, r"f\[1, 2, 0, 3\] is nan"),
        ({"h": H[:, :1], "f": F}, "do not fit.*No order of axes helps"),
        ({"h": np.array([{}]), "f": F}, "pickled objects, which is not read"),
    ],
)
def test_a_doubt_in_arrays_names_the_option(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(ValueError, match=f"a.npz: .*{message}"):
        load_problems(tmp_path / "a.npz")


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("order", [AXES[1:], AXES, (*AXES[1:], AXES[0])], ids=",".join)
def test_the_documented_layouts_get_no_warning(tmp_path, name, order):
    h, f = coefficients(instances=5, users=3, relays=4, subcarriers=12)
    SAVERS[name](tmp_path / name, in_order(h, f, order))
    count = 5 if "instance" in order else 1
    assert_holds(load_problems(tmp_path / name), h[:count], f[:count])


@pytest.mark.parametrize("name", ["a.npz", "v5.mat"])
@pytest.mark.parametrize("order", list(itertools.permutations(AXES[1:]))[1:], ids=",".join)
def test_any_other_order_of_one_instance_is_named_first(tmp_path, name, order):
    h, f = coefficients(instances=1, users=4, relays=3, subcarriers=32)
    SAVERS[name](tmp_path / name, in_order(h, f, order))
    assert advised_axes(tmp_path / name)[0] == ",".join(order)
    assert_holds(load_problems(tmp_path / name, axes=",".join(order)), h, f)


@pytest.mark.parametrize("order", list(itertools.permutations(AXES)), ids=",".join)
def test_all_advice_on_axes_works_when_followed(tmp_path, order):
    h, f = coefficients(instances=100, users=4, relays=3, subcarriers=70)
    np.savez(tmp_path / "a.npz", **in_order(h, f, order))
    assert_holds(load_problems(tmp_path / "a.npz", axes=",".join(order)), h, f)
    if order[1:3] != ("user", "relay") and order[:2] != ("user", "relay"):
        advice = advised_axes(tmp_path / "a.npz")
        assert ",".join(order) in advice
        assert all(load_problems(tmp_path / "a.npz", axes=axes) for axes in advice)


def test_a_true_single_subcarrier_is_still_read_and_can_be_confirmed(tmp_path):
    h, f = coefficients(instances=6, subcarriers=1)
    scipy.io.savemat(tmp_path / "a.mat", {"h": h[..., 0], "f": f[..., 0]})
    with pytest.warns(UserWarning, match="6 instances, 3 users, 2 relays, 1 subcarrier"):
        assert_holds(load_problems(tmp_path / "a.mat"), h, f)
    assert_holds(load_problems(tmp_path / "a.mat", axes=advised_axes(tmp_path / "a.mat")[-1]), h, f)


@pytest.mark.parametrize("order", [AXES, ("subcarrier", "user", "relay")], ids=",".join)
@pytest.mark.parametrize("options", [{}, {"unit": "coefficient"}], ids=["plain", "unit"])
def test_a_last_axis_of_re_and_im(tmp_path, order, options):
    h, f = coefficients(instances=5 if "instance" in order else 1, subcarriers=16)
    arrays = {name: np.stack([z.real, z.imag], -1) for name, z in in_order(h, f, order).items()}
    np.savez(tmp_path / "a.npz", **arrays)
    axes = advised_axes(tmp_path / "a.npz", **options)[0]
    assert_holds(load_problems(tmp_path / "a.npz", axes=axes, **options), h, f)
    with pytest.raises(ValueError, match="needs real arrays, and no other --unit"):
        load_problems(tmp_path / "a.npz", axes=axes, unit="db")


def test_two_instances_of_amplitudes_are_not_taken_for_re_and_im(tmp_path):
    np.savez(tmp_path / "a.npz", h=last(abs(H)), f=last(abs(F)))
    assert_holds(load_problems(tmp_path / "a.npz", unit="coefficient"), H, F)


@pytest.mark.parametrize("sizes", list(itertools.product([1, 5], [1, 2, 3], [1, 2])), ids=str)
def test_sionnas_axes(tmp_path, sizes):
    h, f = coefficients(*sizes, subcarriers=12)
    f_shaped = f.swapaxes(1, 2)[:, :, None, :, None, None]
    np.savez(tmp_path / "a.npz", h=h[:, :, None, None, None, None], f=f_shaped)
    assert_holds(load_problems(tmp_path / "a.npz", axes="instance,relay,user,subcarrier"), h, f)
    if min(sizes[1:]) > 1:  # Even with as many users as relays, the two are not swapped.
        axes = advised_axes(tmp_path / "a.npz")[0]
        assert_holds(load_problems(tmp_path / "a.npz", axes=axes), h, f)


def test_a_second_antenna_is_not_taken_for_a_relay(tmp_path):
    np.savez(tmp_path / "a.npz", h=np.ones((1, 3, 2, 1, 1, 1, 8)), f=np.ones((1, 3, 2, 4, 1, 1, 8)))
    with pytest.raises(ValueError, match="single antenna"):
        load_problems(tmp_path / "a.npz", axes="instance,relay,user,subcarrier", unit="gain")


def test_deepmimos_axes(tmp_path):
    np.savez(tmp_path / "a.npz", h=H[0, :, None, None], f=F[0, :, :, None, None])
    assert_holds(load_problems(tmp_path / "a.npz"), H[:1], F[:1])


@pytest.mark.parametrize(
    "sizes", [(20, 3, 2), (20, 3, 1), (4, 1, 2), (20, 2, 2), (1, 1, 1)], ids=str
)
def test_quadrigas_axes(tmp_path, sizes):
    h, f = coefficients(*sizes, subcarriers=8)
    responses = {"h": cell(last(h)[:, None, None]), "f": np.empty(sizes[1:], object)}
    for m, k in np.ndindex(sizes[1:]):
        responses["f"][m, k] = last(f)[m, k, None, None]
    scipy.io.savemat(tmp_path / "a.mat", responses)
    assert_holds(load_problems(tmp_path / "a.mat"), h, f)


def test_an_hdf5_files_other_contents_do_no_harm(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"h": H, "f": F, b"H\xf6he": 1.0})
        options = {"chunks": (2,), "compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("packed", (2,), "f8", **options).id.write_direct_chunk((0,), b"blosc")
    assert_holds(load_problems(tmp_path / "a.h5"), H, F)
    with pytest.raises(ValueError, match="'packed' is packed by a filter"):
        load_problems(tmp_path / "a.h5", bs_variable="packed")


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])
def test_cells_and_structs_at_any_depth(tmp_path, name):
    h, f = coefficients(instances=1, users=5, relays=3, subcarriers=6)
    links = np.empty((5, 3), object)
    for m, k in np.ndindex(5, 3):
        links[m, k] = f[0, m, k][:, None]
    radio = {"BS_Gain": abs(h[0]) ** 2, "MS_GAIN": cell(abs(f[0]) ** 2).T}
    SAVERS[name](tmp_path / name, {"a": {"b": {"c": radio}}, "up": h[0], "links": links})
    assert_holds(load_problems(tmp_path / name), h, f)
    assert_holds(load_problems(tmp_path / name, bs_variable="UP", ms_variable="links"), h, f)


def test_cells_that_leave_a_doubt(tmp_path):
    h, f = coefficients(instances=4, subcarriers=6)
    scipy.io.savemat(tmp_path / "a.mat", {"h": h, "f": cell(f.swapaxes(0, 1))})
    assert "user,instance,relay,subcarrier" in advised_axes(tmp_path / "a.mat")
    scipy.io.savemat(tmp_path / "a.mat", {"h": h[0], "f": cell([f[0, 0], f[0, 1].T])})
    with pytest.raises(ValueError, match=r"cells of 'f' differ.*\(2, 6\) and \(6, 2\)"):
        load_problems(tmp_path / "a.mat")


@pytest.mark.filterwarnings("ignore:.*noise_dbm")
@pytest.mark.parametrize("name", ["text.mat", "v7.mat"])
@pytest.mark.parametrize("users", ["users.f", "cells", "links", "radio.downlink"])
def test_files_written_by_octave(name, users):
    m, k, n = np.mgrid[1:4, 1:3, 1:6]
    h, f = (k + 10 * n + 1j)[:1], (100 * m + k + 10 * n + 1j)[None]
    assert_holds(load_problems(OCTAVE / name, ms_variable=users), h, f)
    assert_holds(load_problems(OCTAVE / "zipped.mat"), h, f)


def test_an_exact_name_wins_and_two_others_need_the_option(tmp_path):
    np.savez(tmp_path / "a.npz", h=H, f=F, H=2 * H, F=2 * F)
    assert_holds(load_problems(tmp_path / "a.npz"), H, F)
    save_hdf5(tmp_path / "a.h5", {"a/h": H, "a/f": F, "b/h": 2 * H, "b/f": 2 * F})
    with pytest.raises(ValueError, match=r"either 'a\.h' and 'a\.f'.*--bs-variable"):
        load_problems(tmp_path / "a.h5")
    problems = load_problems(tmp_path / "a.h5", bs_variable="/b/h", ms_variable="b.f")
    assert_holds(problems, 2 * H, 2 * F)


def test_matlab_objects_are_named(tmp_path):
    fields = np.array([(F,)], [("data", object)])
    scipy.io.savemat(
        tmp_path / "a.mat", {"h": H, "f": scipy.io.matlab.MatlabObject(fields, "link")}
    )
    with pytest.raises(ValueError, match="'f' is a MATLAB link object"):
        load_problems(tmp_path / "a.mat")
    save_v73(tmp_path / "b.mat", h=H, f=F, when=np.ones((1, 6)))
    with h5py.File(tmp_path / "b.mat", "r+") as file:
        file["when"].attrs["MATLAB_class"] = np.bytes_("datetime")
    assert_holds(load_problems(tmp_path / "b.mat"), H, F)
    with pytest.raises(ValueError, match="'when' is a MATLAB datetime object"):
        load_problems(tmp_path / "b.mat", bs_variable="when")


def test_matlabs_arrays_are_labelled_from_one(tmp_path):
    for name, first in (("a.h5", 0), ("v5.mat", 1)):
        SAVERS[name](tmp_path / name, {"h": H, "f": F})
        assert list(read_channels(tmp_path / name)[1].labels.relays) == [first, first + 1]
