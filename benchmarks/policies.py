"""The policies that users run. They are apart from the workloads, which the first release imports too."""

from sparseshare.client import Policy
from workloads import W_POLICY

POLICIES = {
    "default policy": Policy(),
    "`decoys=1`": W_POLICY,
    "`packed`": Policy(scheme="packed"),
    "`spread`": Policy(scheme="spread"),
}
