import autograd.numpy as np
import pytest

import pdes


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (([0, 1], [0, 1], [1, np.nan], 0.1), "u is NaN or infinite in row 1"),
        (([0, 1, 2], [0, 1], [1, 2], 0.1), "2 of u but 3 of x"),
        (([], [], [], 0.1), "empty"),
        ((0, 0, 1, 0), "positive"),
        ((0, 0, ["1,5"], 1), "real numbers"),
        ((0, 0, [1j], 1), "real numbers"),
    ],
)
def test_bad_measurements_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        pdes.Measurements(*arguments)


def test_measurements_take_lists_arrays_and_single_numbers():
    data = pdes.Measurements([0.1, 0.2], 0.5, np.array([[1], [2]]), noise=0.1)
    assert np.array_equal([data.x, data.t, data.u], [[0.1, 0.2], [0.5, 0.5], [1, 2]])


def test_measurements_take_pandas_columns_whatever_their_index():
    table = pytest.importorskip("pandas").DataFrame({"x": [0.1, 0.2], "u": [3, 4]}, index=[9, 2])
    assert list(pdes.Measurements(table.x, table.x, table.u, 0.1).u) == [3, 4]
    with pytest.raises(ValueError, match="measurements' u"):
        pdes.Measurements(table.x, table.x, table.u.astype("Int64").shift(), 0.1)
