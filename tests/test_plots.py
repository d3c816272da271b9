from matplotlib.figure import Figure

from pinnkit import plots


def test_plots_take_and_return_labelled_axes(solved):
    for plot in (
        plots.prediction,
        plots.deviation,
        plots.points,
        lambda s, ax: plots.error(s, lambda x, t: 0 * x, ax),
        lambda s, ax: plots.band(s, 0.5, ax=ax),
    ):
        ax = Figure().add_subplot()
        assert plot(solved, ax=ax) is ax and ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
