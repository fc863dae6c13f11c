import numpy as np
import pytest
from numpy.testing import assert_array_equal

from uhwt import SphericalBlockKFold


def uniform(n):
    rng = np.random.default_rng(0)
    return np.column_stack([rng.uniform(-180, 180, n), np.degrees(np.arcsin(rng.uniform(-1, 1, n)))])


@pytest.mark.parametrize("block_km", [1000, 3000])
def test_blocks_have_equal_areas_of_the_size_asked_for(block_km):
    counts = np.bincount(SphericalBlockKFold(block_km=block_km).blocks(uniform(500_000)))
    assert 4 * np.pi * 6371**2 / len(counts) == pytest.approx(block_km**2, rel=0.05)
    assert np.abs(counts - counts.mean()).max() < 5 * np.sqrt(counts.mean())


def test_blocks_are_compact_at_the_poles_too():
    X = uniform(20_000)
    lon, lat = np.radians(X.T)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    blocks = SphericalBlockKFold(block_km=1000).blocks(X)
    least_cosine = min((points[blocks == block] @ points[blocks == block].T).min() for block in set(blocks))
    assert 6371 * np.arccos(least_cosine) < 2000


def test_folds_are_even_and_hold_whole_blocks():
    X, splitter = uniform(5000), SphericalBlockKFold(4, 1500, random_state=0)
    blocks, folds = splitter.blocks(X), list(splitter.split(X))
    assert len(folds) == splitter.get_n_splits() == 4
    assert_array_equal(np.sort(np.concatenate([test for _, test in folds])), np.arange(5000))
    for train, test in folds:
        assert not set(blocks[train]) & set(blocks[test])
        assert len(test) == pytest.approx(1250, rel=0.05)


def test_folds_follow_the_seed_and_not_the_convention():
    X = np.stack(np.meshgrid(np.arange(-180, 180, 4.5), np.arange(-90, 91, 6)), axis=-1).reshape(-1, 2)

    def first_fold(X, seed):
        return next(SphericalBlockKFold(random_state=seed).split(X))[1].tolist()

    assert first_fold(X, 0) == first_fold(X + np.array([360, 0]), 0) != first_fold(X, 1)


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"n_splits": 1}, uniform(9), "n_splits"),
        ({"block_km": 0}, uniform(9), "block_km"),
        ({"block_km": 50_000}, uniform(9), "too few"),
        ({}, np.zeros((9, 1)), "longitude and latitude"),
        ({}, np.full((9, 2), 100), "between -90 and 90"),
    ],
)
def test_bad_input_is_refused(options, X, message):
    with pytest.raises(ValueError, match=message):
        list(SphericalBlockKFold(**options).split(X))


def test_unit_vectors_get_the_blocks_of_their_longitudes_and_are_never_read_as_degrees():
    lon, lat = np.random.default_rng(0).uniform([-np.pi, -1.5], [np.pi, 1.5], (500, 2)).T
    vectors = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    expected = SphericalBlockKFold().blocks(np.degrees([lon, lat]).T)
    np.testing.assert_array_equal(SphericalBlockKFold(coords="xyz").blocks(vectors), expected)
    with pytest.raises(ValueError, match='coords="xyz"'):
        SphericalBlockKFold().blocks(vectors)
