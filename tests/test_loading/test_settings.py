"""Noise in physical units, and settings that a user may have meant to give."""

import h5py
import numpy as np
import pytest
import scipy.io

from channel_files import F, H, assert_holds, save_hdf5, save_workbook, table, text
from twr_agents import solve
from twr_gym import load_problems


@pytest.mark.parametrize(
    ("name", "flag"),
    [
        ("P_BS", "--bs-power-db"),
        ("bsTxPower_dBm", "--bs-power-db"),
        ("ue_power", "--ms-power-db"),
        ("P_relay_max", "--relay-power-db"),
        ("P_tot", "--bs-power-db"),
        ("sigma2_r", "--noise-power-db"),
        ("Pr", "--relay-power-db"),
        ("relay/power", "--relay-power-db"),
        ("params/Pmax", "--relay-power-db"),
        ("w", "--weights"),
        ("UserWeights", "--weights"),
        ("sigma2", "--noise-power-db"),
        ("noise_var", "--noise-power-db"),
        ("SNR_dB", "--noise-power-db"),
        ("N0_dBm_Hz", "--noise-density-db"),
        ("NF", "--noise-figure-db"),
    ],
)
def test_a_stored_setting_is_named_with_its_option(tmp_path, name, flag):
    np.savez(tmp_path / "a.npz", h=H, f=F, **{name: 7.0})
    with pytest.warns(UserWarning, match=f"'{name}' \\(7\\) with .*{flag}"):
        assert_holds(load_problems(tmp_path / "a.npz"), H, F)


def test_settings_are_found_wherever_they_are_kept(tmp_path):
    header, *body = table(H, F)
    scipy.io.savemat(tmp_path / "a.mat", {"h": H, "f": F, "sim": {"noise": 3.0}})
    save_hdf5(tmp_path / "a.h5", {"h": H, "f": F})
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["h"].attrs["noise"] = 3.0
    (tmp_path / "a.csv").write_text(text([[*header, "Noise (dBm)"], *([*r, 3] for r in body)]))
    (tmp_path / "b.csv").write_text(text([["# noise = 3 dBm"], header, *body]))
    (tmp_path / "c.csv").write_text(text([header, *body, ["# noise_dbm: 3"]]))
    save_workbook(tmp_path / "a.xlsx", data=[header, *body], setup=[["Noise power", 3]])
    for path in tmp_path.iterdir():
        with pytest.warns(UserWarning, match=r"(?i)'[^']*noise.*--noise-power-db"):
            load_problems(path)
        assert_holds(load_problems(path, noise_power_db=20), H / 10, F / 10)


def test_settings_that_are_only_partly_known(tmp_path):
    np.savez(tmp_path / "a.npz", h=H, f=F, P=[46, 23, 30])
    with pytest.warns(UserWarning, match=r"'P' .* with --ms-power-db .* or --relay-power-db"):
        load_problems(tmp_path / "a.npz", bs_power_db=46)
    np.savez(tmp_path / "b.npz", h=H, f=F, params={"noise": -104})
    with pytest.warns(UserWarning, match="'params' is pickled"):
        load_problems(tmp_path / "b.npz")


def test_what_is_no_setting_or_is_in_force_gets_no_warning(tmp_path):
    same = {"bs_power_db": 10, "relay_power": [10.0, 10.0], "weights": np.ones(3), "noise": 1}
    np.savez(tmp_path / "a.npz", h=H, f=F, positions=np.ones(3), seed=4, N=4, **same)
    assert_holds(load_problems(tmp_path / "a.npz"), H, F)


@pytest.mark.parametrize("powers", [(10, 10, 10), (46, 23, 30), (60, 60, -20), (0, 0, 70)])
@pytest.mark.parametrize("loss_db", [0, 20, 40, 60, 90])
def test_the_warning_of_forgotten_noise_goes_by_the_rates(tmp_path, recwarn, powers, loss_db):
    np.savez(tmp_path / "a.npz", h=H[0] * 10 ** (-loss_db / 20), f=F[0] * 10 ** (-loss_db / 20))
    names = "bs_power_db", "ms_power_db", "relay_power_db"
    (problem,) = load_problems(tmp_path / "a.npz", **dict(zip(names, powers, strict=True)))
    warned = any("--noise-power-db" in str(warning.message) for warning in recwarn)
    assert solve(problem).rate < 0.01 if warned else solve(problem).rate > 1e-4


def test_noise_from_a_density_a_spacing_and_a_figure(tmp_path):
    watts = 1.380649e-23 * 290 * 30e3 * 10**0.7
    np.savez(tmp_path / "a.npz", h=H * (1000 * watts) ** 0.5, f=F * (1000 * watts) ** 0.5)
    density = 10 * np.log10(1.380649e-23 * 290 * 1000)
    noise = {"noise_density_db": density, "subcarrier_spacing_khz": 30, "noise_figure_db": 7}
    assert_holds(load_problems(tmp_path / "a.npz", **noise), H, F)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_density_db": -174}, "add --subcarrier-spacing-khz"),
        ({"noise_figure_db": 7, "noise_power_db": -100}, "give --noise-density-db"),
        ({"noise_density_db": -174, "noise_power_db": -100}, "not both"),
        ({"subcarrier_spacing_khz": 0}, "subcarrier_spacing_khz must be"),
    ],
)
def test_noise_that_is_half_given_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        load_problems("a.npz", **options)
