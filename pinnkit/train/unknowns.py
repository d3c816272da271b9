"""Hand each unknown's z to the residuals that name it."""

import numpy as np

from bayes_pinn import Network
from pdes import Array, Function, Problem, Values


def with_unknowns(derivatives: Function, held: Array | None = None) -> Function:
    """Extend a function like `bayes_pinn.by_autograd`, so that its values include the unknowns.

    They are the end of theta, unless they are `held` at given z.
    """

    def extended(problem: Problem, network: Network, points: Array, names: set[str]) -> Function:
        fields = derivatives(problem, network, points, names)
        wanted = {name: i for i, name in enumerate(problem.unknowns) if name in names}
        # Each z is spread over the points, since autograd's np.where does not sum the gradient of
        # an argument that it broadcasts.
        ones = np.ones(len(points))

        def values(theta: Array) -> Values:
            z = theta[..., network.size :] if held is None else held
            return fields(theta) | {name: z[..., i] * ones for name, i in wanted.items()}

        return values if wanted else fields

    return extended
