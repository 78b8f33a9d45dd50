"""scikit-learn estimators that fit and predict on `Client.operator`, so that the matrix stays on the nodes.

Each is a subclass of scikit-learn's, and is just that on any other input. They need the `sklearn` extra.
"""

from sparseshare.core.util.extras import require

require("sklearn", "sklearn")

from sparseshare.client.sklearn._decomposition import PCA, TruncatedSVD  # noqa: E402
from sparseshare.client.sklearn._logistic import LogisticRegression  # noqa: E402
from sparseshare.client.sklearn._ridge import Ridge  # noqa: E402

__all__ = ["PCA", "LogisticRegression", "Ridge", "TruncatedSVD"]
