import gzip

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from uhwt import datasets


def test_samples_are_uniform_unit_vectors_and_follow_the_seed():
    points = datasets.sample_sphere(5000, random_state=0)
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1)
    for component in points.T:  # Archimedes: each is uniform on [-1, 1].
        assert stats.kstest(component, "uniform", args=(-1, 2)).pvalue > 0.001
    np.testing.assert_array_equal(points, datasets.sample_sphere(5000, random_state=0))


def test_signals_at_points_worked_out_by_hand():
    pole, half = [[0, 0, 1]], np.sqrt(0.5)
    ridge = lambda u: np.exp(-16 * u) + 1.5 * np.exp(-16 * u / 9)  # noqa: E731
    assert datasets.f1(pole) == pytest.approx(3)
    assert datasets.f2(pole) == pytest.approx(ridge(1) + 2.5 + ridge(np.sin(np.radians(35)) ** 2))
    assert datasets.f3([[0, half, half]]) == pytest.approx(-np.sqrt(3 / (8 * np.pi)) * half)
    assert datasets.f4([*pole, [0, 1, 0]]) == pytest.approx([1.5, 0])


def test_signals_refuse_longitude_and_latitude():
    with pytest.raises(ValueError, match=r"shape \(n, 3\)"):
        datasets.f1([[10.0, 20.0]])


def test_sst_is_warm_in_the_tropics_missing_on_land_and_credited():
    data = datasets.load_sst()
    assert data["sst"].sel(lon=160, lat=0, method="nearest") > 25
    assert data["sst"].sel(lon=10, lat=22, method="nearest").isnull()
    assert "Met Office" in data.attrs["institution"]


def publish(path, anomaly):
    path.write_bytes(gzip.compress(xr.Dataset({"tempanomaly": anomaly}).to_netcdf(engine="scipy")))


def fetched_anomaly(folder, url, **options):
    with datasets.fetch_gistemp(folder, url=url, **options) as data:
        return data["tempanomaly"].item()


def test_gistemp_is_downloaded_once_and_again_on_request(mirror, tmp_path):
    file, url = mirror
    publish(file, 1.0)
    assert fetched_anomaly(tmp_path / "cache", url) == 1
    publish(file, 2.0)
    assert fetched_anomaly(tmp_path / "cache", url) == 1
    assert fetched_anomaly(tmp_path / "cache", url, refresh=True) == 2


@pytest.mark.parametrize("damage", ["absent", "cut short", "a web page"])
def test_a_failed_download_says_so_and_keeps_the_cached_file(mirror, tmp_path, damage):
    file, url = mirror
    publish(file, 1.0)
    fetched_anomaly(tmp_path / "cache", url)
    if damage == "absent":
        file.unlink()
    else:
        file.write_bytes(file.read_bytes()[:-12] if damage == "cut short" else b"<html>Sign in</html>")
    with pytest.raises(OSError, match="Could not download"):
        fetched_anomaly(tmp_path / "cache", url, refresh=True)
    assert fetched_anomaly(tmp_path / "cache", url) == 1
